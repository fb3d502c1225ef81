"""Terms that a working group may not know, each explained where it first appears.

Which comes first depends on the fleets, their models and their warnings, so the finished paper is searched for them.
"""

import re
from collections.abc import Sequence

from cpueflow.report.document import Block, Equation, Heading, Paragraph, words_of

TERMS = {
    r"\brows?\b": "A row is one record of the data.",
    r"\bflagged\b": "A flagged year is one whose estimate is doubtful; the table of the index gives the reason.",
    r"\bencounter (part|probabilit)": "The encounter part of a model is its binomial part, which gives the proportion "
    "of positive catches.",
    r"\bIn part [12]\b": "In a model of two parts, part 1 says whether there is a catch, and part 2 how large it is.",
    r"\bhurdle\b": "A hurdle model is a delta model for counts: one part gives the proportion of positive catches, "
    "and the other their size.",
    r"\bNB[12]\b": "The variance of a negative binomial count grows with its mean under NB1, and with the square of "
    "its mean under NB2.",
    r"\bcatchability\b": "Catchability is the share of the fish present that a unit of effort catches.",
    r"\btargeting clusters?\b": "A targeting cluster is a group of records with a similar mix of species, which stands "
    "for what the fishing was aimed at.",
    r"\bvessel[ _]era\b": "A vessel's era is the mean year in which it fished, less that of all records. It lets "
    "newer vessels differ from older ones in how well they fish.",
    r"\bflag[ _]era\b": "A flag's era is the mean year in which it fished, less that of all records. It lets flags "
    "that came later differ from earlier ones in how well they fish.",
    r"\bcatch composition [12]|\bpc[12]\b": "Catch composition 1 and 2 (pc1 and pc2) are the first two principal "
    "components of the other species' catch. They stand for what the vessel was fishing for.",
    r"\bunder[-_]reporting\b": "The variable under-reporting is the chance that a vessel was then reporting less of "
    "its catch than in its other years, as judged against other vessels in the same place and time.",
    r"\b(effort )?creep\b": "Effort creep is a gradual rise in catchability that no recorded variable shows.",
    r"\b(spatial|spatio-temporal|random|independent|yearly) fields?\b": "A random field is a smooth surface over the "
    "map, estimated from the data. A spatial field is the same in all years, and a spatio-temporal one changes.",
    r"\banisotropy\b": "Anisotropy lets spatial correlation reach further in one direction than in another.",
    r"\bmesh\b": "The mesh is the net of triangles at whose corners, the knots, a random field is estimated.",
    r"\bAR\(1\)": "Under AR(1), each time step is correlated with the one before it.",
    r"\brandom walk\b": "In a random walk, each time step equals the one before it plus a random change.",
    r"\bsmooths?\b(?! surface)": "A smooth is a curve whose wiggliness is estimated from the data, as in a GAM.",
    r"\bLaplace approximation\b": "The Laplace approximation averages the likelihood over the random effects by taking "
    "their errors to be normal.",
    r"\bHessian\b": "The Hessian is the curvature of the likelihood. Where it is positive definite and the gradient "
    "is near zero, the fit is at a maximum.",
    r"\bREML\b": "REML, or restricted maximum likelihood, estimates variances with allowance for the coefficients "
    "that were fitted.",
    r"\bAIC\b": "AIC is Akaike's information criterion, which weighs a model's fit against its number of parameters "
    "(Akaike 1973). Lower is better.",
    r"\bBIC\b": "BIC, the Bayesian information criterion, charges more than AIC for each parameter (Schwarz 1978).",
    r"\bheld-out\b": "Held-out records are those that a fit of the cross-validation did not see, and had to predict.",
    r"\blog score\b": "The log score is the mean log probability that a model gave to catches that it had not seen. "
    "Higher is better.",
    r"\bAkaike weight": "Akaike weights share out a total of 1 among the candidates by their AIC.",
    r"\bmarginal (year )?means?\b": "A marginal mean, or least-squares mean, is the model's prediction for a year, "
    "averaged over the other factors with the same weights in every year.",
    r"\bdelta method\b|\bdelta-method\b": "The delta method derives the standard error of an estimate from those of "
    "the parameters behind it. It has nothing to do with delta models.",
    r"\bepsilon method\b": "The epsilon method corrects the bias that arises when uncertain random effects are taken "
    "back from the log scale (Thorson and Kristensen 2016).",
    r"\bsandwich\b": "A sandwich formula takes standard errors from the scatter of the residuals, so that they hold "
    "when records are weighted.",
    r"\blink scale\b": "The link scale is that of the model's equation: the log of the catch rate, or the logit of a "
    "probability. On the log scale, an effect of 0.1 adds about 10%.",
    r"\bquantile residuals?\b": "A randomised quantile residual says where a catch lies in the distribution that the "
    "model gives it (Dunn and Smyth 1996).",
    r"\bMoran's I\b": "Moran's I measures how alike neighbouring cells are: near 0 if they are unrelated, and towards "
    "1 if they are alike.",
    r"\bKolmogorov": "The Kolmogorov–Smirnov distance is the largest gap between the residuals' cumulative "
    "distribution and the one expected.",
    r"\bWald\b": "A Wald test compares estimates with their standard errors, and needs no second fit.",
    r"\bMohn's rho\b|\bpeels?\b": "A peel is the analysis repeated without its last years. Mohn's rho is the mean "
    "relative difference between each peel's last year and the same year of the full analysis (Mohn 1999).",
    r"\brecipe\b": "A recipe is a named set of defaults for the filters, the models and the index.",
    r"\brecommended variant\b": "The recommended variant replaces those steps of a published method that are known "
    "to mislead.",
    r"\bpinned\b": "A pinned model is one that an earlier run selected, fitted again to the present data.",
    r"\bfinite mixture": "A finite mixture takes the records to come from a few unseen kinds of fishing, each with "
    "its own catch rate.",
    r"\bself-test\b": "The self-test simulates data from the fitted model, and asks whether a new fit recovers the "
    "index.",
}


def explained(*parts: Sequence[Block]) -> list[list[Block]]:
    """The parts of a paper, with an explanation after each block that is the first to use a term."""
    waiting = {re.compile(pattern, re.IGNORECASE): meaning for pattern, meaning in TERMS.items()}

    def with_explanations(blocks: Sequence[Block]) -> list[Block]:
        found: list[Block] = []
        due: list[str] = []
        for block, following in zip(blocks, [*blocks[1:], None], strict=False):
            found.append(block)
            if not isinstance(block, Heading):
                text = words_of(block)
                due += [waiting.pop(term) for term in list(waiting) if term.search(text)]
            if due and not isinstance(following, Equation):  # An equation ends the sentence before it.
                found.append(Paragraph(" ".join(due), role="explanation"))
                due = []
        return found

    return list(map(with_explanations, parts))
