"""The list of references. It holds the works that the paper cites, and no others."""

from collections.abc import Sequence

from cpueflow.report.document import Block, Heading, Paragraph, words_of

WORKS = {
    "Akaike 1973": "Akaike, H. 1973. Information theory and an extension of the maximum likelihood principle. In "
    "Petrov, B. N. and Csaki, F. (eds), Second International Symposium on Information Theory, 267–281. Akademiai "
    "Kiado, Budapest.",
    "Anderson et al. 2022": "Anderson, S. C., Ward, E. J., English, P. A., Barnett, L. A. K. and Thorson, J. T. 2022. "
    "sdmTMB: an R package for fast, flexible, and user-friendly generalized linear mixed effects models with spatial "
    "and spatiotemporal random fields. bioRxiv 2022.03.24.485545.",
    "Bakka et al. 2019": "Bakka, H., Vanhatalo, J., Illian, J. B., Simpson, D. and Rue, H. 2019. Non-stationary "
    "Gaussian models with physical barriers. Spatial Statistics 29: 268–288.",
    "Bentley et al. 2012": "Bentley, N., Kendrick, T. H., Starr, P. J. and Breen, P. A. 2012. Influence plots and "
    "metrics: tools for better understanding fisheries catch-per-unit-effort standardizations. ICES Journal of Marine "
    "Science 69: 84–88.",
    "Dunn and Smyth 1996": "Dunn, P. K. and Smyth, G. K. 1996. Randomized quantile residuals. Journal of Computational "
    "and Graphical Statistics 5: 236–244.",
    "Efron and Tibshirani 1993": "Efron, B. and Tibshirani, R. J. 1993. An Introduction to the Bootstrap. Chapman and "
    "Hall, London.",
    "Lindgren et al. 2011": "Lindgren, F., Rue, H. and Lindström, J. 2011. An explicit link between Gaussian fields "
    "and Gaussian Markov random fields: the stochastic partial differential equation approach. Journal of the Royal "
    "Statistical Society B 73: 423–498.",
    "Lo et al. 1992": "Lo, N. C., Jacobson, L. D. and Squire, J. L. 1992. Indices of relative abundance from fish "
    "spotter data based on delta-lognormal models. Canadian Journal of Fisheries and Aquatic Sciences 49: 2515–2526.",
    "Maunder and Punt 2004": "Maunder, M. N. and Punt, A. E. 2004. Standardizing catch and effort data: a review of "
    "recent approaches. Fisheries Research 70: 141–159.",
    "Mohn 1999": "Mohn, R. 1999. The retrospective problem in sequential population analysis: an investigation using "
    "cod fishery and simulated data. ICES Journal of Marine Science 56: 473–488.",
    "Schwarz 1978": "Schwarz, G. 1978. Estimating the dimension of a model. Annals of Statistics 6: 461–464.",
    "Thorson 2018": "Thorson, J. T. 2018. Three problems with the conventional delta-model for biomass sampling data, "
    "and a computationally efficient alternative. Canadian Journal of Fisheries and Aquatic Sciences 75: 1369–1382.",
    "Thorson and Kristensen 2016": "Thorson, J. T. and Kristensen, K. 2016. Implementing a generic method for bias "
    "correction in statistical models using random effects, with spatial and population dynamics examples. Fisheries "
    "Research 175: 66–74.",
}


def references(blocks: Sequence[Block], sources: Sequence[str]) -> list[Block]:
    """`sources` are the recipes' own references. A work is cited as Mohn 1999 or as Mohn (1999)."""
    text = " ".join(map(words_of, blocks)).replace("(", "")
    works = sorted({*sources, *(work for key, work in WORKS.items() if key in text)})
    return [Heading("References", 1), *(Paragraph(work, role="reference") for work in works)] if works else []
