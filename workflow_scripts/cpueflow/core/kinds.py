"""Every kind of finding, with its consequence and its sentence. Code asks a finding for its kind, never for its words.

A sentence and its advice name the facts that `tell` is given. `{years}` and `{levels}` are the finding's own, and a
list is written out.
"""

# mypy does not know an enum's `_ignore_`.
# mypy: disable-error-code="misc"

from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import partial


class Consequence(IntEnum):
    """What follows from a finding, from the least to the most."""

    BACKGROUND = 0
    """It is kept in notices.csv and the appendix."""
    NOTE = 1
    """The console shows it too."""
    WARNING = 2
    CAUTION = 3
    """The verdict gives it as a reason to use the index with care."""
    FLAG = 4
    """Its years are flagged."""
    WITHHOLD = 5
    """Its years get no index. If it names no years, the whole index is kept out of the assessment files."""


@dataclass(frozen=True, eq=False)
class Meaning:
    topic: str
    consequence: Consequence
    sentence: str = ""
    brief: str = ""
    """A clause for a year's flag or for the verdict. It is shared uncensored, so it names no level or file."""
    advice: str = ""
    """What the analyst can do, which the paper leaves out. Only this may name a setting. A finding that has no
    sentence is of no concern to the paper's readers."""
    is_acceptable: bool = True
    """Whether `assessment.accept` can lift what it withholds. If not, its advice says what does."""
    withholds_totals: bool = False
    """Whether it leaves its years with an index but no total catch, unless it is accepted."""

    @property
    def can_be_accepted(self) -> bool:
        return self.withholds_totals or (self.consequence is Consequence.WITHHOLD and self.is_acceptable)


class Topic:
    """A heading in the list of kinds, which notices.csv shows. It makes their meanings, by consequence."""

    def __init__(self, name: str) -> None:
        makers = (partial(Meaning, name, each) for each in Consequence)
        self.background, self.note, self.warning, self.caution, self.flag, self.withhold = makers


FLAGS, CHECKS, VERDICT = "flags", "checks", "verdict"
"""Topics that have a place of their own in the paper: the table of the index, the diagnostics and the summary."""


def _plain_flag(brief: str) -> Meaning:
    return Topic(FLAGS).flag(f"The index is flagged in {{years}}: {brief}.", brief)


_SETTLE_REPORTING = (
    "Ask those who know the fleet, then add one line to its configuration: `reporting: {{{if_true}}}` if the records "
    "are true, or `reporting: {{{if_false}}}` if they are under-reported."
)


class Kind(Enum):
    _ignore_ = "_on"  # It holds the topic of the kinds that follow, and is no kind itself.

    @property
    def label(self) -> str:
        """What notices.csv and `assessment.accept` call it."""
        return self.name.lower()

    _on = Topic("years")
    FISHING_YEARS = _on.note(
        "Years are fishing years: 2020 runs from month {start} of 2020 to month {end} of 2021. Quarters are counted "
        "from that start too, in the filters, the models and the results."
    )
    ONE_YEAR = _on.warning("All rows are from {years}. An index needs at least two years.")
    EMPTY_YEARS = _on.warning("Empty years, with no rows and so no index: {years}.")
    BARREN_YEARS = _on.warning(
        "Years with no catch at all: {years}. Their index is zero, with no interval.",
        advice="If the species was not recorded then, leave them out with `filters.years`.",
    )
    THIN_YEARS = _on.warning("Years with fewer than {least} rows: {years}.")

    _on = Topic("reading")
    CATCH_WITHOUT_SPECIES = _on.warning(
        "{count:,} rows of the catch table have a catch but no species, and count for none ({place} is one)."
    )
    SETS_WITHOUT_CATCH = _on.note("{file}: {empty:,} sets have no row in the catch table, so caught nothing.")
    LIKE_SPECIES = _on.warning(
        "The catch table also has {others}, which did not count as {name!r}.",
        advice="To sum them, list them all under `columns`.",
    )
    CATCH_WITHOUT_SET = _on.warning(
        "{count:,} of {total:,} rows of the catch table match no set and were left out ({place} is one)."
    )
    KEYS_UNMATCHED = _on.withhold(
        "Keys of the catch table match no set ({lost:,}, such as {place}), and sets have no row in it ({empty:,}). If "
        "those are the same sets under other keys, their zeros are false.",
        "many catches match no set, and as many sets no catch",
        advice="Mend the keys, or give a catch table of these sets alone.",
    )
    CCSBT_BLANKS = _on.warning(
        "CCSBT's files leave many catches blank and write others as 0. Blanks were taken as zero.",
        advice="`reading.blank_catch: missing` sets those rows aside instead.",
    )
    CATCH_WITHOUT_EFFORT = _on.warning("{file}: {orphans:,} of {total:,} rows match no effort and were left out.")
    STRATA_WITHOUT_CATCH = _on.note("{file}: {empty:,} strata have no catch of any species, and count as zeros.")
    EXCEL_DAYS = _on.note(
        "{place} was read as Excel's days since 1900.", advice="`reading.date_origin` overrides this."
    )
    SHORT_ROWS = _on.warning(
        "{name}: many rows end early, and their last cells were taken as blank.",
        advice="If they lack other cells instead, their values are in the wrong columns: mend the file.",
    )
    EMPTY_FILE = _on.warning("{name} has a header and no rows.")
    ROWS_SET_ASIDE = _on.warning(advice="{name}: {count:,} of {total:,} rows were set aside: {reasons}.")
    TOTALS_SET_ASIDE = _on.note(advice="{name}: {count:,} of {total:,} rows were set aside: {reasons}.")
    MEMBERS_READ = _on.note(
        "{name} holds {members}. These were read: {read}.", advice="`reading.member` overrides this."
    )
    MEMBERS_PASSED_OVER = _on.warning(MEMBERS_READ.sentence, advice=MEMBERS_READ.advice)
    ENCODING_GUESSED = _on.note(
        advice="{name} is not UTF-8 and was read as {encoding}. `reading.encoding` overrides this."
    )
    COLUMN_LEFT_BLANK = _on.warning("{file}: the column {column} cannot be read, so cannot be used.")
    KEYS_RESPELLED = _on.note(
        "{count:,} rows of the catch table were joined to sets whose keys differ from theirs only in case, spaces, "
        "leading zeros or the form of a date."
    )
    MINUS_ONE_AS_YES = _on.note("{file}: -1 in {column} was taken as yes, as Access writes it.")
    CODES_AS_MISSING = _on.note("{file}: {count:,} values of {column} such as -999 were taken as missing.")
    TIMES_AS_HOURS = _on.note("{file}: times in {column} were read as hours, so that 6:30 is 6.5.")
    THOUSANDS_MARK = _on.note(
        "{file}: {mark!r} in {column} was taken to mark thousands.", advice="`reading.decimal` overrides this."
    )
    READ_AS_FACTOR = _on.note("{name} was read as a factor: its values are codes, or have units.")
    CATCH_ROUNDED = _on.note("{file}: {count:,} catches were rounded to whole fish.")
    BLANKS_AS_ZERO = _on.note("{file}: {count:,} blanks in {column} were taken as zero.")
    STRAY_ZEROS = _on.warning(
        "{count:,} zero catches stand beside a catch in the other unit, in years when the flag reported both ({place} "
        "is one). They were kept as published."
    )
    CODES_ROUNDED = _on.withhold(
        "{column} has long codes that were saved in scientific notation, so those that differ in their last digits "
        "have become one.",
        "different codes have been rounded into one",
        advice="Format the column as text, and export it again.",
    )
    SHEET_CHOSEN = _on.note(advice="{name}: of {count} sheets, one was read. `reading.sheet` overrides this.")

    _on = Topic("duplicates")
    DUPLICATE_CATCHES = _on.warning(
        "{count:,} rows of the catch table are duplicates ({place} is one). {outcome}.",
        advice="With `reading.duplicates: drop`, all are left out.",
    )
    DUPLICATE_ROWS = _on.warning("{found}. {outcome}.", advice="With `reading.duplicates: drop`, all are left out.")
    FILES_OVERLAP = _on.warning("{found}.", advice="If one file revises the other, leave the old one out.")

    _on = Topic("levels")
    SPELLINGS_JOINED = _on.warning(
        "Some vessels' names are taken for other spellings of a commoner one: {levels}.",
        advice="If they are different vessels, set `reading.exact_vessels: true`.",
    )
    LOOK_ALIKES = _on.warning(
        "{count:,} names in {name} differ from another only in case, spaces, a last dot or leading zeros, and were "
        "kept apart.",
        advice="If they are the same, mend the files or join them with `merge`.",
    )
    IDENTITIES_LOST = _on.note("{count:,} of the {total:,} {noun} have no row left.")
    LEVELS_LOST = _on.note("Levels of {column} that have no row left are dropped from the models: {levels}.")

    _on = Topic("grid")
    GRID_BY_SEA = _on.note("{name} gives no areas, so each cell is weighted by the sea in its {size:g}° square.")
    GRID_EQUAL_WEIGHTS = _on.warning(
        "{name} gives no areas and has no even spacing, so its cells are weighted equally."
    )
    GRID_ON_LAND = _on.warning("{dry:,} of the {cells:,} cells are wholly on land and are left out of the index.")
    SUMMED_OVER_KNOTS = _on.warning(
        "The index is summed over the knots with equal weights, so closely fished grounds count for more than their "
        "area.",
        advice="`grid: {{over: cells}}` weights by area.",
    )
    MASK_KEEPS = _on.note("The mask {mask} keeps {share:.0%} of the grid's area, on average.")
    MASK_HAS_GAPS = _on.warning("The mask has no value in {count:,} of the grid's {total:,} rows, which do not count.")

    _on = Topic("regions")
    OUTSIDE_REGIONS = _on.warning(
        "{outside:,} of {total:,} rows lie in no region. They are fitted, under the name '{elsewhere}', but their "
        "ground is in no index.",
        advice="To leave them out of the fit too, use filters.regions.",
    )
    REGION_OF_NEAREST_SET = _on.note("The grid lacks {by}, so each cell is in the region of the nearest set.")
    EMPTY_REGION = _on.warning(
        "The region {name} has no {lacking}, so it has no index and the index of the whole area leaves it out.",
        advice="Check its borders, or join it to a neighbour.",
    )
    CELLS_OUTSIDE_REGIONS = _on.warning("{outside:,} cells of the grid lie in no region, so they are in no index.")
    REGION_NOT_SCALED = _on.warning("The region {name} has no index.", advice="{cause}")

    _on = Topic("environment")
    ENVIRONMENT_MISSING = _on.warning(
        "{count:,} of {total:,} rows get no value of {name}, in {years}. Its file spans {span}. A model that uses "
        "{name} leaves those rows out."
    )

    _on = Topic("mesh")
    POSITIONS_IN_BARRIER = _on.warning(
        "{share:.0%} of the fished positions lie in triangles that the barrier takes for land, where the fields have "
        "a short range.",
        advice="Raise mesh.knots, so that the mesh follows the coast.",
    )
    FEWER_KNOTS = _on.note("The mesh has {count} knots, not {knots}: there are no more distinct positions.")
    MESH_SETTLED = _on.note(
        "The mesh has {knots:,} knots. With {other:,}, the index differs by {move:.1%} in a typical year, which is "
        "too little to matter."
    )
    MESH_UNSETTLED = _on.caution(
        "The mesh has {knots:,} knots, and was refined no further. With {other:,}, the index differs by {move:.1%} in "
        "a typical year, or {errors:.1f} standard errors, so it may still depend on the mesh.",
        "it still moves when the number of knots is changed",
    )
    MESH_NOT_REFINED = _on.caution(
        "The mesh has {knots:,} knots. The index called for {other:,}, but that fit has no standard errors.",
        "it still moves when the number of knots is changed",
    )
    MESH_COMPLETE = _on.note(
        "The mesh has a knot at each of the {knots:,} positions that were fished, so it can be no finer."
    )

    _on = Topic("projection")
    GREAT_DISTORTION = _on.warning(
        "Distances are measured on one {name} projection, which distorts them by at most {distortion:.1%}.",
        advice="Check for stray positions, or split the fleet with filters.regions.",
    )
    PROJECTION = _on.background(GREAT_DISTORTION.sentence)

    _on = Topic("confounding")
    FACTOR_CONFOUNDED = _on.warning(
        "{name} is confounded with year: these groups of years share none of its levels: {shown}. A model cannot tell "
        "a change of {name} from a change in abundance between them."
    )
    OWN_VESSELS = _on.flag(
        "No vessel that fished in {years} fished in any of the other years, so a difference in abundance cannot be "
        "told from one between vessels. The index holds there only if those vessels were like the rest.",
        "it cannot be told from a change of vessel",
        advice="If the same vessels go by other names then, join the names with `merge`.",
    )
    VESSELS_UNLINKED = _on.caution(
        "The years fall into {groups} groups that share no vessel, so a change in abundance between them cannot be "
        "told from a change of vessels. The index holds only if each group's vessels were alike on average.",
        "its trend cannot be told from a change of vessels",
        advice="If the same vessels go by other names in other years, join the names with `merge`.",
    )
    EFFORT_CONFOUNDED = _on.warning(
        "Effort a row differs more between years than within them, so a term in effort can hardly be told from a "
        "change in abundance.",
        advice="`model: {{leave_out: [effort]}}` keeps only the offset.",
    )

    _on = Topic("positions")
    POSITIONS_ON_LAND = _on.warning(
        "{count:,} of {total:,} rows have positions on land, or in inlets too narrow for the coastline to show.",
        advice="Look for a lost sign or hemisphere, or for `lon` and `lat` swapped.",
    )
    MINUTES_AS_DECIMALS = _on.warning(
        "No latitude has decimals above .59, so 35.30 may mean 35° 30′. It was read as 35.3°.",
        advice="If those are minutes, write them after a space, as in 35 30.",
    )

    _on = Topic("catch")
    CATCH_NOT_WHOLE = _on.warning(
        "{count:,} of {total:,} catches are not whole numbers, so the count families ({families}) cannot be fitted.",
        advice="For weights, use tweedie, delta_gamma or delta_lognormal; for raised numbers, set "
        "`reading.round_catch: true`.",
    )

    _on = Topic("effort")
    EFFORT_OF_ONE = _on.note("Every row has an effort of 1, so the catch is taken as a rate already.")
    EFFORT_TOO_SMALL = _on.warning(
        "The median effort is {usual:.3g}, implausibly few hooks.",
        advice="Is it in other units? The scaled index is the same in any unit, but rates per 1,000 hooks need "
        "`reading.effort_multiplier`.",
    )
    EFFORT_TOO_LARGE = _on.warning(
        "The median effort is {usual:,.0f}, implausibly many hooks for one set.",
        advice="The scaled index is the same in any unit, but rates per 1,000 hooks need `reading.effort_multiplier`.",
    )
    EFFORT_IGNORED = _on.caution(
        "The mean effort of a row is {low} in {low_year} and {high} in {high_year}, but the model has no offset and "
        "no term in effort, so the index follows the catch of a row and not the catch rate.",
        "it follows the catch and not the catch rate",
        advice="Set model.offset: log(effort).",
    )
    EFFORT_TERM_WEAK = _on.warning(
        "The mean effort of a row is {low} in {low_year} and {high} in {high_year}, and only {within:.0%} of its "
        "variation is within years. The model's term in effort rests on that little, and the trend depends on it.",
        advice="Compare nb2 or tweedie, which need no such term.",
    )
    ENCOUNTER_LACKS_EFFORT = _on.caution(
        "The mean effort of a row is {low} in {low_year} and {high} in {high_year}, but the encounter part has no "
        "term in effort. More hooks make a catch likelier, here by up to {effect:.0%}, and the index may take that "
        "for abundance.",
        "the chance of a catch ignores a drift in effort",
        advice="{remedy}",
    )

    _on = Topic("suspect rows")
    SUSPECT_ROWS = _on.warning("Rows of {years} were set aside, because {evidence}.")
    UNSOUND_YEARS = _on.withhold(
        "Over half of the rows of {years} were set aside, so the rest cannot stand for the fleet.",
        "over half of its rows were set aside",
    )
    SUSPECT_CHOICE = _on.note("By the analyst's choice, {which} of {years} {done}.")
    CHOICE_NAMES_NO_ROW = _on.warning(
        advice="An entry of `suspect` for {years} names no row. If the files have been mended, remove it."
    )
    CHOICE_NEEDLESS = _on.warning(
        advice="An entry of `suspect` sets aside rows of {years} in which the screen finds nothing wrong. If the "
        "files have been mended, remove it."
    )

    _on = Topic("filters")
    FILTER_EMPTIES_YEARS = _on.warning("The filter '{name}' removes every row of {years}.")
    CLOSURE_EMPTY = _on.note("No row lies in the closure '{name}'.")
    CLOSURE_LACKS_MONTH = _on.warning("The closure '{name}' is cut from {span}, because month is not mapped.")
    COMMONEST_KEPT = _on.note("Only rows with the commonest {column}, {commonest}, are kept.")
    ZEROS_LEFT_OUT = _on.note("{count:,} of {total:,} {unit} ({share:.1%}) have no catch and are left out.")
    OTHER_ZEROS_LEFT_OUT = _on.note("{count:,} {unit} have no {column} and are left out.")
    ROWS_LACK_VALUE = _on.note("{count:,} rows have no value of {column}{why} and are left out.")
    MANY_ROWS_LACK_VALUE = _on.warning(
        ROWS_LACK_VALUE.sentence, advice="To keep them, set model.leave_out: [{column}]."
    )

    _on = Topic("settings")
    VALUES_ABSENT = _on.warning(advice="{place}: no row has {levels}. Check the spelling.")
    UNHEEDED_SETTING = _on.warning(advice="{sentence}")

    _on = Topic("clusters")
    NO_TARGET_CATCH = _on.note("{empty:,} rows have no target catch and form a class of their own.")
    FEWER_CLUSTERS = _on.note("The target catches allow only {number} of the {asked} clusters asked for.")
    STEPS_OF_TACTIC = _on.warning(
        "The catch rates of about {vessels:,} vessels change by a step from one year on, and so do their catches of "
        "other species, as they would with a change of tactic. The terms for gear and target do not explain all of "
        "it, so the intervals are wider.",
        advice="Map any column that records what changed.",
    )

    _on = Topic("collinearity")
    COLLINEARITY_CAPPED = _on.background("Collinearity is checked among the first {most_variables} variables only.")
    COLLINEAR_WITH_YEAR = _on.warning(
        "Year is strongly associated with {columns}. A model with such a term can hardly tell its effect from a "
        "change in abundance."
    )
    COLLINEAR = _on.background("Strongly associated, so that a model seldom needs both: {pairs}.")

    _on = Topic("factors")
    OUTSIDE_AREAS = _on.background("{outside:,} rows lie in no region of {name}; their level is '{elsewhere}'.")
    QUANTILES_TIE = _on.background("{name} has {classes} of its {number} classes, because its quantiles tie.")
    FACTOR_FROM_FILES = _on.background("{name} is taken from the files, not derived from {columns}.")
    FACTOR_DERIVED = _on.background("{name} is not mapped, so it is derived from {columns}.")

    _on = Topic("left out")
    SETTING_LACKS_COLUMN = _on.note(advice="The setting {place} is left out: {column} is not mapped.")
    RATE_FILTER_LACKS_UNIT = _on.note("The filter reporting_rate is left out: {absent} mapped.")
    RATE_FILTER_LACKS_THRESHOLD = _on.note(
        "The filter reporting_rate is left out: it has no threshold and no observer file."
    )
    TRIPS_NOT_SUMMED = _on.note("Sets are not summed to trips: trip is not mapped, so each row is taken as a trip.")
    CLUSTERS_LEFT_OUT = _on.note("Targeting clusters are left out: {reason}.")
    FACTOR_LEFT_OUT = _on.note("The factor {name} is left out: {absent} is not mapped.")
    UNIT_NOT_MAPPED = _on.warning(
        "{purpose} is set to keep {unit}s whole, but the records name no {unit}, so it treats rows as independent. "
        "That overstates precision if catches are alike within a {unit}.",
        advice="Map columns.{unit} if the files have one.",
    )
    CONSTANT_TERMS = _on.warning("Terms in {columns} are left out: every row has the same value.")
    INTERACTION_LEFT_OUT = _on.warning(
        "{label} is left out: most of the catch is in classes of {columns} that have no catch in some year, so it "
        "could not give an index.",
        advice="Merge classes, or set model.year_interactions: random.",
    )
    TERMS_NOT_MAPPED = _on.warning("Terms in {columns} are left out: the columns that they need are not mapped.")
    TERMS_LEFT_OUT = _on.note("Terms in {columns} are left out.", advice="model.leave_out asks for that.")
    LONE_LEVELS = _on.note("Terms in {columns} are left out: most of their levels have one row.")
    GAPPY_TERMS = _on.warning(
        "Terms in {columns} are left out, since many rows have no value.",
        advice="To use them, keep only the rows that have one, with filters.years or filters.ranges.",
    )
    VESSELS_TOO_BRIEF = _on.warning(
        "The vessels fish in too few years each for the trend to be estimated within them. If newer vessels are "
        "better, the index rises with them.",
        advice="Consider effort_creep.",
    )

    _on = Topic("reporting rate")
    RATE_FILTER_SELECTS = _on.caution(
        "The reporting-rate filter keeps the {unit}s with a catch in at least {threshold:.1%} of their sets in a "
        "year. It selects on the catch itself, so it can hide a fall in abundance.",
        "the reporting-rate filter selects on the catch",
        advice="Compare the index at other thresholds and with none.",
    )

    _on = Topic("doubtful trend")
    FLEET_APART_IN_TIME = _on.withhold(
        "These fleets never fished in the same step as the others, so their catchability cannot be told from time: "
        "{levels}. Any change in the index from one to the other may be a change of fleet.",
        "a fleet cannot be told from time",
        advice="Give each an index of its own, or add a fleet that spans both.",
    )
    TERM_CHANGES_WITH_TIME = _on.withhold(
        "{name} changes with {time} and hardly within a {time}, so the model leaves it out and any effect of it is "
        "taken for abundance.",
        "{name} cannot be told from abundance",
        advice="If {name} alters catchability, split the index with `periods`. If it does not, set model.leave_out: "
        "[{name}].",
    )
    LAPSES_IGNORED = _on.withhold(
        "Vessels' reports have lapses, but the model has no term in under_reporting, so the index takes them for "
        "changes in abundance.",
        "lapses in reporting are taken for abundance",
        advice="Add the term to correct the index.",
    )
    KNOWN_BIAS = _on.withhold(
        "The published method has a known bias in these data: {biases}.",
        "its published method has a known bias in these data ({biases})",
        advice="Add one line to the fleet: `variant: recommended`, for the recipe's sounder choices, or "
        "`variant: published`, to export the index as its paper would have made it.",
        is_acceptable=False,
    )

    _on = Topic("fleets")
    FLEET_APART_IN_PLACE = _on.caution(
        "These fleets never fished in the same cell as the others, so their catchability cannot be told from place: "
        "{levels}. The relative abundance of their grounds, and so each one's weight in the index, rests on the "
        "model's assumptions.",
        "some fleets never fished where the others did",
    )
    FLEET_SELDOM_MEETS = _on.warning(
        "These fleets fished in the same cell and step as any one of the others fewer than {least} times, so their "
        "catchability can hardly be told from time and place: {levels}.",
        advice="Compare a run without them.",
    )

    _on = Topic("sources")
    SOURCE_LACKS_VESSELS = _on.warning(
        "No vessel is mapped in {lacking}, so each such fleet counts as one vessel. Any change in its vessels is "
        "taken for one in abundance."
    )
    SOURCE_LACKS_COLUMN = _on.warning("{name} is not mapped in {lacking}, so only a source's own filters can use it.")
    NAMES_IN_SEVERAL_FLEETS = _on.note(
        "{count:,} {role} names occur in several fleets. Each fleet's is taken as its own."
    )

    _on = Topic("trips")
    TRIP_NAMES_SHARED = _on.note("Some trip names are used by several vessels, so each vessel's are taken as its own.")
    TRIP_NAMES_RECUR = _on.note("Some trip names recur years apart, so each year's are taken as its own.")
    SETS_SUMMED = _on.note("{sets:,} sets are summed to {trips:,} trips.")
    TRIPS_SPAN_YEARS = _on.note("{split:,} trips have sets in two years, and count once in each.")

    _on = Topic("reporting")
    SILENT_TRIPS = _on.warning(
        "{count:,} of {total:,} {name} are left out as silent, at the analyst's word: they report none of the species, "
        "and are more than the catches of the others can explain.",
        advice="If their zeros are true, set reporting.silent_trips: false.",
    )
    EMPTY_TRIPS_KEPT = _on.note(
        "About {count:,} of {total:,} {name} have none of the species, beyond those that the catches of the others "
        "explain. They are taken at face value."
    )
    EMPTY_BY_TACTIC = _on.note(
        "About {count:,} of {total:,} {name} have none of the species, beyond those that place and gear explain. Their "
        "catches of other species differ too, so they are taken to have fished in another way, and are kept."
    )
    STEPS_KEPT = _on.note(
        "The catch rates of about {vessels:,} vessels change by a step from one year on, against those of others in "
        "the same place and time. The lower level is near {reported:.0%} of the higher. No other species is mapped "
        "that could show why, so they are taken at face value, and the intervals are wider for the doubt."
    )
    REPORTING_UNSETTLED = _on.withhold(
        "The trend depends on whether {what} are true or are under-reporting, and the data cannot tell. It is "
        "{trend:+.1%} a year at face value and {other:+.1%} if corrected, and the two indices differ by up to "
        "{gap:.0%}.",
        "its trend depends on whether {what} are true or are under-reporting",
        _SETTLE_REPORTING,
    )
    REPORTING_UNCOMPARED = _on.withhold(
        "The data cannot tell whether {what} are true or are under-reporting, and no corrected index could be fitted "
        "to show whether that matters.",
        "{what} may be under-reporting",
        _SETTLE_REPORTING,
    )
    REPORTING_IMMATERIAL = _on.note(
        "It matters little whether {what} are true: the trend is {trend:+.1%} a year at face value, and {other:+.1%} "
        "if they are corrected as under-reporting."
    )
    NO_TRIP_EFFECTS = _on.note(
        "The model has no random effect of trip, since so many trips are empty that normal effects would exaggerate "
        "the changes in the index. The intervals allow for the likeness of a trip's sets, as in a cluster sample."
    )
    LAPSES_CORRECTED = _on.warning(
        "The reports of about {vessels:,} vessels change by a step from one year on, against those of others in the "
        "same place and time. The lower level is near {reported:.0%} of the higher. The covariate under_reporting "
        "stands for it, and the intervals are wider for the doubt.",
        advice="Ask what changed, and compare a run with reporting.lapses: false.",
    )
    LAPSES_POSSIBLE = _on.warning(
        "The reports of about {vessels:,} vessels may change by a step from one year on, against those of others in "
        "the same place and time. The lower level is near {reported:.0%} of the higher. The evidence is too weak to "
        "correct the index, and the intervals are wider for the doubt.",
        advice="Ask what changed, and compare a run with reporting.lapses: false.",
    )

    _on = Topic("observers")
    TRIPS_MATCHED = _on.note(
        "Of {total:,} observed trips, {count:,} are in the logbooks too, and their fish count once. Any others are "
        "taken to be missing from the logbooks."
    )
    TRIPS_UNMATCHED = _on.warning(
        "No observed trip can be found in the logbooks, which are taken to hold all the fleet's effort. Any trip that "
        "is in both sources is fitted twice.",
        advice="Map `trip`, or `vessel` and `date`, in both sources, with the same names in each.",
    )
    TRIPS_NOT_FOUND = _on.warning(
        "{count:,} of the {total:,} observed trips are not found in the logbooks, so their effort and catch are added "
        "to the logbooks'. If they are there under other names or dates, they count twice. If they were never logged, "
        "unobserved trips may be missing too, and the total catch is too low.",
        advice="Compare the trips' names, vessels and dates in the two sources.",
    )
    TRIPS_UNTRACED = _on.warning(
        "In {years}, {count:,} observed trips are not found in the logbooks by name, and no vessel and date can tell "
        "whether they are there under other names. If they are, the total catch counts them twice.",
        "observed trips may be in the logbooks under other names",
        advice="Give them the logbooks' names, or map `vessel` and `date` in both sources. If they were never logged, "
        "`assessment: {{accept: [trips_untraced]}}` gives the totals.",
        withholds_totals=True,
    )
    AMBIGUOUS_TRIPS = _on.warning(
        "{count:,} of {total:,} observed trips match the logbooks ambiguously, and were left out. A trip of the same "
        "name and year is there for several vessels, or for another vessel, or at other dates.",
        advice="Mend the trips' names, vessels or dates.",
    )
    LOGBOOK_ABOVE_OBSERVER = _on.warning(
        "On {count:,} of the {total:,} trips in both sources, the logbook reports more than the observer saw. The "
        "observer's count is the one that is used.",
        advice="Check those trips, and whether their observers watched every haul.",
    )
    LOGBOOKS_ABOVE_OBSERVERS = _on.withhold(
        "On the trips in both sources, the logbooks report {reported:.0%} of what the observers saw. So the observers' "
        "records are not complete, or the two catches are not of the same species or in the same unit.",
        "the logbooks report more than their observers saw",
        advice="Check the columns mapped as catch, and that the observers' effort is only the hooks that they watched.",
    )
    COLUMNS_FROM_LOGBOOKS = _on.warning(
        "The observers' records lack {columns}, so each observed trip takes the values of its first logbook entry.",
        advice="If their files have these under other names, map them in `observer.columns`.",
    )
    OBSERVERS_LACK_COLUMNS = _on.warning(
        "The observers' records lack {columns}, so the model does without.",
        advice="If their files have these under other names, map them in `observer.columns`.",
    )
    LOGBOOKS_LACK_COLUMNS = _on.warning(
        "The observers' records have {columns} and the logbooks do not, so the model does without.",
        advice="Map them in the fleet's `columns` too, or run the observers' records as a fleet of their own.",
    )
    REPORTING_ESTIMATED = _on.note(
        "It is likeliest that the logbooks {shape}. This rests on {total:,} observed trips, of which {pairs:,} were "
        "compared with their own logbooks."
    )
    SILENT_BESIDE_OBSERVERS = _on.note(
        "{count:,} of the logbooks' {total:,} {name} are silent: they report none of the species, are more than chance "
        "explains, and observers do not find so many empty. They are left out of the fit, and their effort counts in "
        "the total catch."
    )
    LOGBOOKS_ADD_NOTHING = _on.warning(
        "No unobserved trip reports a catch in a year with observers, so the model is fitted to the observers alone."
    )
    RATE_BORROWED = _on.flag(
        "There was no observer in {years}. The reporting rate is borrowed from the years around, and the intervals "
        "are wider for it.",
        "no observer",
    )
    NO_OBSERVERS_NEAR = _on.withhold(
        "There was no observer within {most} years of {years}, so a change in reporting then cannot be told from one "
        "in abundance.",
        "no observer within {most} years",
    )
    OBSERVERS_ON_PART_OF_GROUND = _on.flag(
        "In {years}, {share:.0%} of the effort was far from any observer, which is more than chance explains. The "
        "logbooks are taken to be as complete there as elsewhere.",
        "observers kept to part of the ground",
    )
    OBSERVERS_ELSEWHERE = _on.withhold(
        "In {years}, {share:.0%} of the effort was far from any observer, so its reporting rate is not known.",
        "most of the effort was far from any observer",
    )
    OBSERVERS_KEEP_APART = _on.withhold(
        "In most years, {share:.0%} of the effort was far from any observer, so its reporting rate is not known.",
        "most of the effort was far from any observer",
    )
    OBSERVERS_ON_SOME_VESSELS = _on.caution(
        "Vessels that never had an observer fished {share:.0%} of the effort, which is more than chance explains. They "
        "are taken to report as the observed vessels do.",
        "observers kept to some of the vessels",
    )
    OBSERVED_TRIPS_DIFFER = _on.withhold(
        "The logbooks of observed trips report {ratio:.0%} of what the same vessels do on like trips with no observer. "
        "Either crews report otherwise when they are watched, or the observed trips are unlike the rest. The index "
        "assumes the first, and compares observers only with the logbooks of other trips.",
        "the logbooks of observed trips are unlike the rest",
    )
    OBSERVED_TRIPS_DRIFT = _on.withhold(
        "The logbooks of observed trips have another trend than those of the same vessels' like trips with no "
        "observer. Either crews report otherwise when they are watched, or the choice of trips has changed. The index "
        "assumes the first, and compares observers only with the logbooks of other trips.",
        "the logbooks of observed trips have a trend of their own",
    )
    EFFORT_RAISED = _on.warning(
        "The model cannot predict {share:.1%} of the unobserved effort, and {most:.1%} in the worst year. Those "
        "records lack a value, were set aside, or have a level that was never fitted. They get their year's mean "
        "catch rate."
    )
    EFFORT_NOT_COUNTED = _on.warning(
        "{count:,} of the logbooks' {total:,} rows are left out of the total catch, since it is not known whether or "
        "when they were fished. If they were, the total is too low by about that share.",
        advice="Give them an effort and a date, or name the `column` in doubt under `suspect`.",
    )
    CATCH_WITHOUT_REGION = _on.note(
        "{share:.1%} of the total catch is from records with no region. It is divided among each year's regions in "
        "proportion to their own catch."
    )
    TOTALS_WITHHELD = _on.warning(
        "The total catch and the reporting rate are withheld in {years}: {reason}.",
        advice="The column `estimate` of totals.csv has what the model gives.",
    )
    CATCH_YEARS_MISSING = _on.warning(
        "{name} has no total catch in {years}. Stock Synthesis takes a year with no row for one with no catch.",
        advice="Add rows for those years from another source.",
    )
    CATCH_YEARS_DIFFER = _on.warning(
        "The total catch of {name} is not exported, since its years are not those of the assessment.",
        advice="Give index.year_start and assessment.year_start the same month, with no quarters_as_years.",
    )
    CATCH_UNIT_UNKNOWN = _on.warning(
        "The total catch of {name} is not exported, since the unit of its weights is not known.",
        advice="Set assessment.catch_multiplier: 0.001 for kilograms, or 1 for tonnes.",
    )
    CATCH_WITHOUT_FLEET = _on.warning(
        "The total catch of {name} is not exported, since it has no fleet number.",
        advice="If the fleet has `periods`, or its index has no number, set assessment.fishery_number.",
    )

    _on = Topic("totals")
    TOTALS_WEIGHTED = _on.note(
        "Effort varies {spread:,.0f}-fold between rows (1st to 99th percentile), so they are taken to be totals. The "
        "dispersion depends on log(effort), so the data decide how much more large rows count."
    )
    TOTALS_UNWEIGHTED = _on.caution(
        "Effort varies {spread:,.0f}-fold between rows (1st to 99th percentile), so they are taken to be totals. The "
        "model's dispersion is the same in small and large rows, so it may give them the wrong weights, and intervals "
        "of the wrong width.",
        "large and small totals have one dispersion",
        advice="Set model.aggregated: true, in a family with a dispersion.",
    )

    _on = Topic("simpler model")
    SIMPLER_MODEL = _on.warning("The full {family} model did not converge. In its place is one with {change}.")
    NO_FIELDS = _on.warning(
        "With {catches:,} catches at {positions:,} positions the model has no fields, so it cannot allow for effort "
        "that moves{instead}."
    )
    NO_YEARLY_FIELDS = _on.warning(
        "With under {least} catches a step the model has no spatio-temporal fields, so it takes the trend to be the "
        "same throughout a region."
    )
    NO_TWEEDIE = _on.warning("The Tweedie family does not suit these counts, so the model is nb2.")

    _on = Topic("selection")
    SAME_STRUCTURE = _on.background("{name} is the same model as {twin} with these columns, and is fitted once.")
    CANDIDATE_FAILED = _on.warning("{model} {ended} and cannot be selected.", advice="{cause}")
    CRITERIA_DISAGREE = _on.warning(
        "{disagreement}, and there are no held-out scores of both to settle it. AIC decides."
    )
    SAME_FIT = _on.background("{model} is the same model as {twin} here, and counts once.")
    CANDIDATE_NOT_PLOTTED = _on.background("{model} has no index that can be estimated, so it is not plotted.")
    HIERARCHY_BROKEN = _on.warning(
        "{term} entered the {part} part without all of its main effects.",
        advice="Set selection.hierarchy: true, or variant: recommended, to forbid that.",
    )
    SEARCH_FAILURES = _on.warning("{failed} of the search's {total} fits did not converge and were passed over.")

    _on = Topic("cross-validation")
    UNSCORED_CANDIDATES = _on.warning("Most held-out rows could not be predicted by: {models}.")
    UNSCORED_ROWS = _on.note(
        "{lost:,} of {total:,} held-out rows are left out of every model's score, because some model could not "
        "predict them: its training rows lacked their level, or its refit failed."
    )
    FOLDS_FAILED = _on.warning("{name} did not converge in {failed} of {total} folds.")

    _on = Topic("family")
    FAMILY_BY_HELD_OUT = _on.background(
        "AIC and BIC set a density ({continuous}) against the count families' probabilities, so held-out log "
        "probability chose {chosen}. AIC prefers {other}."
    )
    FAMILY_UNCHECKED = _on.warning(
        "AIC and BIC set a density ({continuous}) against the count families' probabilities, which is not a valid "
        "comparison, and no held-out score could check it."
    )
    FAMILY_MISCHOSEN = _on.caution(
        "AIC and BIC set a density ({continuous}) against the count families' probabilities, which is not a valid "
        "comparison. They chose {chosen}, but the held-out log probability of the observed counts, which is "
        "comparable, prefers {other}.",
        "AIC chose a family that predicts worse than another",
        advice="Set selection.family_criterion: held_out, or variant: recommended.",
    )
    FAMILY_CONFIRMED = _on.warning(
        "AIC and BIC set a density ({continuous}) against the count families' probabilities, which is not a valid "
        "comparison. Here it does no harm: the held-out log probability of the observed counts also prefers {chosen}."
    )

    _on = Topic("model")
    RARE_ZEROS = _on.note(
        "Only {zeros:,} of {total:,} rows have no catch, too few for all the terms of the encounter part. Its terms "
        "are cut to {terms}."
    )
    ZEROS_IN_SOME_YEARS = _on.caution(
        "Over {share:.0%} of the rows have no catch in {years}, but the encounter part has no term in time, so the "
        "index may be too high then.",
        "some years have more empty rows than the model allows for",
        advice="Compare model.family: tweedie.",
    )

    _on = Topic("candidates")
    CANDIDATES_DISAGREE = _on.flag(
        "The candidate models disagree: {disputes}. The intervals take the selected model as given, so they leave "
        "this out.",
        "the candidate models disagree",
        advice="Look at the largest catches and the ground that was fished in those years, and try the other model in "
        "a sensitivity run.",
    )

    _on = Topic("index")
    SMOOTHED_INDEX = _on.warning(
        "The model has no coefficient for each year, so the index is smoothed, and its errors are alike in "
        "neighbouring years. Most assessments take them to be independent.",
        advice="Compare a model with factor(year).",
    )
    FORECAST = _on.note(
        "The model forecasts {given}, for which there are no rows. A forecast only carries the model on in time, and "
        "is no part of the index or of the assessment files.",
        "forecast: no rows",
        advice="It is the series `forecast` in series.csv.",
    )
    NO_FORECAST = _on.warning(
        "The model gives no forecast for {missed}.",
        advice="Year must be no factor in it, and a grid that changes through time must have those years.",
    )
    REGIONS_FITTED_APART = _on.note(
        "Each region's trend is from a fit to its own rows. The regions' relative scale, and the tables, maps and "
        "checks of the model, are from one fit to all rows."
    )
    PREDICTED_AT = _on.note("The index is predicted at the median effort ({effort}){held}{averaged}.")
    UNEVEN_STEPS = _on.warning(
        "A {step}'s index is the mean over its steps of {own} that were fished, and the {step}s have from {fewest} to "
        "{most} of them. Unless a term such as factor(quarter) takes out the seasons, a {step} that lacks a good one "
        "is too low."
    )
    EMPTY_CLASSES = _on.note("The index leaves out the cells of {columns} that no row has: {levels}.")
    CLASSES_LEFT_OUT = _on.warning(
        "The classes of {columns} that cannot be estimated in every year are left out of the index in all years: "
        "{levels}."
    )
    USUAL_STEPS = _on.note(
        "A year is the mean of {steps}. The others have an estimate in under half of the years, and count only in a "
        "year that has none of these."
    )
    YEARLY_COVARIATE_HELD = _on.warning(
        "The means hold {columns} constant, though it changes with year alone, so its effect is taken out of the "
        "index.",
        advice="To keep it in, write the term with year itself.",
    )
    OBSERVED_CELLS_ONLY = _on.note("The index is over the observed cells of {columns}; no row has {levels}.")
    LEVELS_WITHOUT_EFFECT = _on.note(
        "{count} of {total} levels of {columns} have no finite coefficient in the {part} part, as happens when all or "
        "none of their rows have a catch, and are left out of its mean: {levels}."
    )
    CERTAIN_LEVELS = _on.note(
        "Levels at which every row has a catch hold {share:.1%} of the weights, and count with an encounter "
        "probability of 1."
    )
    EMPTY_YEAR_CELLS = _on.warning(
        "{term} has {count} empty cells ({levels}), so those years have no index.",
        advice="Merge levels, or set model.year_interactions: random.",
    )
    MEDIAN_BACK_TRANSFORM = _on.note(
        "The back-transformation is exp(mean + SE²/2), with the standard error of the mean in place of σ. It "
        "estimates the median catch rate, not the mean; the scaled index is nearly the same."
    )
    HABITAT_FROM_SETS = _on.note(
        "Each cell is predicted at the usual value of {columns} among the positions fished in it."
    )
    HABITAT_FOUND = _on.note(
        "{column} is taken to describe the habitat, since place explains {share:.0%} of its variance.",
        advice="If it describes the fishing, list it in index.catchability.",
    )
    HABITAT_VARIES = _on.warning(
        "Each cell keeps one value of {column} at all times, although place explains only {share:.0%} of its variance.",
        advice="Give it by cell and time, under `environment`.",
    )
    HABITAT_AT_MEAN = _on.warning(
        "Every cell is predicted at the mean of {column}, although place explains {share:.0%} of its variance. If it "
        "describes the habitat, the cells have the wrong weights in the index.",
        advice="If so, add a column named {column} to grid.file, or list it in index.habitat. If it describes the "
        "fishing, list it in index.catchability.",
    )
    MOSTLY_UNFISHED = _on.flag(
        "In {years}, three quarters or more of the index comes from cells with no set in that year. The model fills "
        "them in from other years and from their neighbours.",
        "mostly from cells with no set",
    )
    UNFISHED = _on.withhold(
        "In {years}, nine tenths or more of the index comes from cells with no set in that year, so it is the model's "
        "guess.",
        "nearly all from cells with no set",
    )
    BEYOND_CATCHES = _on.withhold(
        "In {years}, over a quarter of the index comes from cells that nobody fished, and that the model puts at more "
        "than twice the best catch rate of any cell within two years.",
        "it rests on predictions far beyond anything caught",
        advice="Cut the grid to the ground that the fleet covers.",
    )
    GROUND_CUT = _on.note(
        "The index sums {counted:,} of the {cells:,} cells that were ever fished, which gave {catch:.0%} of the "
        "catch. The others went unfished for too long for their density to be known throughout."
    )
    TOO_UNCERTAIN = _on.withhold(
        "In {years}, the standard error of the log index is above {limit:g}, so the estimate could be out by a factor "
        "of seven.",
        "its standard error is above {limit:g}",
    )
    CREEP_ASSUMED = _on.note("The index assumes that catchability rose by {creep:g}% a year, which is divided out.")
    TOO_FEW_YEARS = _on.withhold(
        "Only {usable} of the {total} years with records have an index above zero that is not withheld and has a "
        "standard error of at most {limit:g}. Those could not stand for the whole.",
        "only {usable} of its {total} years have a usable estimate",
        advice="Keep the years that the data can speak for with filters.years, or mend what spoils the others.",
    )

    _on = Topic("response")
    COVARIATE_FROM_CATCH = _on.caution(
        "The covariate {column} is derived from the catch that the model explains. It improves the fit even where "
        "nothing is targeted, and it absorbs real change in abundance, so the index is too flat.",
        "a covariate is derived from the catch",
        advice="Compare the run without it, and prefer that: model.leave_out: [{column}].",
    )

    _on = Topic("fit")
    BASIS_CHANGED = _on.warning("{sentence}")
    EMPTY_COLUMNS = _on.warning("In {part}, these cells have no rows, so nothing is estimated for them: {levels}.")
    REPEATED_COLUMNS = _on.warning("In {part}, these columns repeat earlier ones and are left out: {levels}.")
    REPEATED_TERM = _on.warning("In {part}, {term} cannot be told apart from {others}, in whole or in part.")
    ABSORBED_TERM = _on.warning(
        "In {part}, {term} cannot be told apart from {others}, which explains all it can.",
        advice="Leave out one of them.",
    )
    ABSORBED_WALK = _on.warning(
        "In {part}, {term} cannot be told apart from {others}, since a walk of type rw may start anywhere.",
        advice='Leave out one of them (0 + removes an intercept), or set time_varying_type to "rw0" or "ar1".',
    )
    TWIN_VARIANCES = _on.warning(
        "In {part}, {others} cannot be told apart from {last}, so only the sum of their variances is known.",
        advice="Leave out one of them.",
    )
    FLAT_LIKELIHOOD = _on.warning(
        "In {part}, the likelihood is flat in {levels}: the estimate is at a boundary, such as a variance or a range "
        "that collapsed to zero, and has no standard error.",
        advice="Compare a model without that term.",
    )
    EXPECTED_INFORMATION = _on.warning(
        "In {part}, the usual Laplace approximation reached no maximum, as happens when the random effects have "
        "several modes. It was fitted with the expected information in place of the observed, so its log-likelihood "
        "may differ by a few units from the usual one.",
        advice="Compare it with other models by cross-validation, and not by a small difference in AIC.",
    )
    SEPARATED_LEVELS = _on.warning(
        "In {part}, the catches at these levels are {alike}, so they have no finite effect: {levels}."
    )
    NO_INFLATION = _on.warning(
        "In {part}, the zero inflation is at a boundary in some or all rows, where the count part explains every zero.",
        advice="A simpler zero_formula, or nb2, would fit as well.",
    )
    UNUSED_NAME = _on.warning(
        "The model does not estimate {levels}, so what was assumed of it has no effect.",
        advice="Check its spelling in model.{setting}, against the table of parameters.",
    )
    MESH_TOO_COARSE = _on.warning(
        "In {part}, the mesh's typical edge ({edge}) is longer than the fitted range ({reach}), so the mesh cannot "
        "resolve the field.",
        advice="Use more knots, and check that the index holds.",
    )

    _on = Topic("areas")
    AREAS_SUMMED = _on.note("The index sums {count} levels of {column}, each by its size: {origin}.")
    AREAS_OF_ONE_SIZE = _on.warning(
        "The index takes the {count} levels of {column} to be of one size, since there are no positions to measure "
        "them by.",
        advice="Give their sizes in index.area_sizes.",
    )
    AREAS_MISWEIGHTED = _on.caution(
        "The levels of {column} have trends of their own, and the index weights them by their sets and not by their "
        "size. With each weighted {weighted}, the nominal catch rates would be {higher:.0%} higher in {highest} and "
        "{lower:.0%} lower in {lowest}.",
        "areas are weighted by their sets and not by their size",
        advice="Set model.area_trends and index.areas to {column}, as variant: recommended does{sizes}.",
    )

    _on = Topic("intervals")
    ROWS_RESAMPLED = _on.warning(
        "Resampling rows leaves out the fields' uncertainty in unfished cells, so the intervals are too narrow.",
        advice="Set intervals.resample: parametric.",
    )
    REPLICATES_FAILED = _on.warning("{failed:,} of {total:,} replicates failed and are left out.")

    _on = Topic(FLAGS)
    INTERPOLATED = _plain_flag("no rows: interpolated by the fields")
    BORROWED = _plain_flag("no rows: estimated from other steps or regions")
    NO_ROWS = _plain_flag("no rows")
    NO_CATCH = _plain_flag("no catch")
    NO_GROUND = _plain_flag("no cell of the grid counts")
    INESTIMABLE = _plain_flag(
        "cannot be estimated: a cell is empty or has one outcome only, or a factor is confounded with year"
    )
    THIN_COMPONENT = _plain_flag("too few rows for this component")
    STEP_INESTIMABLE = _plain_flag("cannot be estimated")
    FEW_ROWS = _plain_flag("fewer than {least} rows")
    NO_INTERVAL = _plain_flag("interval withheld: too many replicates failed")
    NO_STANDARD_ERROR = _plain_flag("no standard error")
    VERY_UNCERTAIN = _plain_flag("very uncertain: the standard error of the log index is above {limit:g}")
    ALL_POSITIVE = _plain_flag("every row has a catch, so the encounter probability is 1")
    ONE_UNIT = _plain_flag("one {unit} only, so the interval is too narrow")
    LACKS_SEASON = _plain_flag("lacks a usual {step}: adjusted for season")
    LACKS_REGION = _plain_flag("lacks a region{when}: adjusted by the pattern of the other years")

    _on = Topic("mixture")
    MIXTURE_LACKS_ZEROS = _on.warning("The mixture is of log CPUE, so it leaves out the {zeros:,} rows with no catch.")
    MIXTURE_SIZE = _on.warning("The mixture has {components} components, but BIC prefers {best}.")
    MIXTURE_MAXIMA = _on.warning(
        "The mixture's likelihood has several maxima: {lower} of {starts} starts ended more than 2 below the best "
        "that was found. Which rows form which component is uncertain, and the intervals leave that out."
    )
    MIXTURE_THIN = _on.warning(
        "Component {component} of the mixture has only {rows:.1f} rows for each coefficient, so it may be a chance "
        "alignment of rows. Its index is flagged and has no interval.",
        advice="Use fewer terms in mixture.formula.",
    )

    _on = Topic("influence")
    INFLUENCE_NOT_SHOWN = _on.background("The influence of {name} is not shown: it has {count:,} levels.")
    STEP_MISSING = _on.background(
        "The step plot lacks the step that adds {term}, since that model gave no index.", advice="The cause: {cause}"
    )

    _on = Topic(CHECKS)
    FAILED_CHECK = _on.caution("{sentence}", "{doubt}", advice="{remedy}")

    _on = Topic("diagnostics")
    ALL_ON_LAND = _on.warning("Every position is on land, so the share of the sea that was fished is not given.")
    MODEL_UNCHECKED = _on.caution("The model's residuals could not be checked.", "the model could not be checked")

    _on = Topic("self-test")
    SELF_TEST_FAILURES = _on.warning("{failed:,} of the self-test's {replicates:,} refits gave no index.")

    _on = Topic("runs")
    FEWER_PEELS = _on.note("The retrospective analysis has only {most} peels, since each must leave two years.")
    RUN_LEFT_OUT = _on.note(advice="{sentence}")

    _on = Topic("sizes")
    FISH_SET_ASIDE = _on.warning("{count:,} of {total:,} rows were set aside: {reason}.")
    IMPOSSIBLE_SIZES = _on.warning(
        "{count:,} of {total:,} rows were set aside for {reason}.", advice="`sizes.possible` sets other limits."
    )
    MILLIMETRES = _on.warning(
        "{count:,} of {total:,} rows have lengths about ten times the bins'. They were taken for millimetres among "
        "centimetres, and {reason}.",
        advice="If fish can be that long, say so in `sizes.possible`.",
    )
    SAMPLES_WITHOUT_SET = _on.warning(
        "{count:,} of {total:,} rows, in {samples:,} sample(s), match no usable set and were set aside."
    )
    SETS_RESPELLED = _on.note(
        "{count:,} rows were joined to sets whose names differ from theirs only in case, spaces or leading zeros."
    )
    SAMPLES_LEFT_OUT = _on.note("{samples:,} sample(s) were left out: {reason}.")
    MEASURED_WITHOUT_CATCH = _on.warning(
        "Fish were measured from {samples:,} set(s) whose catch is zero. Those samples were set aside.",
        advice="The zeros may be false, and they count in the index: check them.",
    )
    MORE_MEASURED_THAN_CAUGHT = _on.warning(
        "More fish were measured than caught in {samples:,} set(s). Those samples were scaled down to the catch."
    )
    SEXES_UNKNOWN = _on.warning(
        "The sexes keep their codes ({levels}), and Stock Synthesis gets them together, since nothing says which is "
        "the female.",
        advice="Say so with `sexes: {{female: 2, male: 1}}` or the reverse, under `sizes`.",
    )
    TAKEN_AS_UNSEXED = _on.note("Fish with these codes of sex count as unsexed: {levels}.")
    MIDDLES_OF_CLASSES = _on.note(
        "The lengths in {name} were taken as the middles of classes {width:g} wide.",
        advice="`sizes.marked_at: lower` overrides this.",
    )
    CLASSES_DIVIDED = _on.note(
        "{name} has length classes {width:g} wide, which the bins cut. Their fish were spread evenly through each.",
        advice="`sizes.columns.width` states another width.",
    )
    RAISED_BY_WEIGHT = _on.note(
        "The catch is a weight, so the samples were raised with each fish's length to the power {exponent:g}.",
        advice="`sizes.weight_exponent` sets that power.",
    )
    WEIGHTED_BY_CATCH_RATES = _on.note(
        "The index is no sum over cells, so its compositions weight each cell by its area and its own catch rate."
    )
    MUCH_BORROWED = _on.warning(
        "In {years}, cells with no sample hold over half of the index in some step. They took their sizes from the "
        "nearest cells that have one."
    )
    ONE_SAMPLE = _on.warning(
        "Some compositions of {years} rest on one trip or set. They have no standard error, and count as one fish."
    )
    STEPS_NOT_SAMPLED = _on.note(
        "{count:,} of the {total:,} steps with a catch have no {measure} composition, in {years}."
    )
    KEY_BORROWED = _on.warning(
        "In {years}, over 5% of the fish have lengths at which none was aged. They took the key of all years together."
    )
    BINS_MODELLED = _on.background("The numbers in each bin were fitted in the family {family}.")
    BINS_WITHOUT_YEARLY_FIELDS = _on.warning(
        "Some bins were fitted in the family {family} with no spatio-temporal fields, as those did not converge."
    )
    RARE_BINS = _on.note(
        "{count} bins, counting each sex's, have fish in under {least} samples. They are weighted, and not modelled."
    )
    EMPTY_SIZE_CLASS = _on.warning(
        "The size class '{name}' has no fish in the years that scale it, so it has no index."
    )

    _on = Topic("confidentiality")
    COMPOSITIONS_WITHHELD = _on.warning(
        "Compositions that rest on fewer than three vessels are left out, of the size classes' indices too: some or "
        "all of {years}.",
        advice="They are in the fleet's folder under private/, which is not to be shared.",
    )
    SAMPLED_VESSELS_UNKNOWN = _on.warning(
        "The sizes name no vessel, so the three-vessel rule counted the vessels that fished in the sampled cells.",
        advice="Map `vessel` under sizes.columns, or set confidential: false if the data are public.",
    )
    RUN_RENAMED = _on.note("The run '{name}' is so called because its own name holds that of a vessel or trip.")
    SUMS_WITHHELD = _on.note(
        advice="These tables have gaps where a sum could show what one or two vessels caught: {tables}. They are "
        "whole in private/{folder}/, which is not to be shared."
    )
    MAPS_WITHHELD = _on.note(
        advice="The paper has no maps, since any cell may be one vessel's. To have them, map the vessels, or set "
        "confidential: false if the data are public."
    )

    _on = Topic("pinned")
    PINNED = _on.warning("The fleet is pinned: its model and clusters are those selected earlier.")

    _on = Topic("failed")
    STEP_FAILED = _on.warning("The step '{step}' failed, so what needs it is left out.", advice="{log} says why.")

    _on = Topic("limits")
    NOT_ALLOWED_FOR = _on.warning("{sentence}", advice="{remedy}")

    _on = Topic(VERDICT)
    LARGE_CV = _on.caution(
        "The index's CV is above {limit:g} in most years.", "its CV is above {limit:g} in most years"
    )
    SENSITIVE = _on.caution("The index is sensitive: the run “{name}” {change}.", "the run “{name}” {change}")
    RETROSPECTIVE_PATTERN = _on.caution(
        "Mohn's rho is {rho:+.3f}.", "its last year tends to be revised as later years arrive"
    )
    UNTRUSTED = _on.background(
        "This index should not be used, and is withheld from the assessment files, because {reasons}.{besides}"
    )
    USE_WITH_CARE = _on.background("This index should be used with care, because {doubts}.")
    PASSED = _on.background("The model passed its checks.")

    _on = Topic("assessment")
    STEPS_NOT_EXPORTED = _on.warning(
        "{series}: the assessment files leave out {steps}{years}, as withheld, or with no rows, no estimate above zero "
        "or no standard error."
    )
    ERROR_RAISED = _on.note("{series}: the standard error is raised to {floor:g} in {raised} {unit}(s).")
    NUMBERS_UNKNOWN = _on.warning(
        "ss3_indices.txt leaves out {unknown}, since their numbers follow those of the regions of {failed}, which "
        "failed.",
        advice="Give them an assessment.fleet_number.",
    )
    OUTSIDE_JABBA_YEARS = _on.warning("{series}: JABBA's files leave out {years}, outside its years.")
    NO_PROCESS_ERROR = _on.note("{name}: the mean standard error is already above {mean:.3g}, so none is added.")
    PROCESS_ERROR = _on.note(
        "{name}: a process error of {added:.3g} takes the mean standard error from {before:.3g} to {after:.3g}."
    )
    INDEX_WITHHELD = _on.warning(
        "{name} is withheld from the assessment files, because {reason}. Its own warnings say what would settle that."
    )
    UNITS_SHOWN = _on.background("The catch is declared to Stock Synthesis as {units}, since {reason}.")
    UNITS_ASSUMED = _on.note(UNITS_SHOWN.sentence, advice="If that is wrong, set assessment.units.")
    UNITS_CONTRADICTED = _on.withhold(
        "The catch is declared as {stated}, but seems to be in {units}, since {reason}.",
        "its catch does not seem to be in {stated}",
        advice="If it is, set `assessment: {{units: {units}}}`.",
    )
    YEARS_SHIFTED = _on.note(
        "{name}: its fishing years start in {own}, and the assessment's years in {assessed}. Each row is dated by the "
        "time that it stands for, so that a yearly value for {year} falls in {falls}.",
        advice="If the assessment runs on the fishing years, set `assessment: {{year_start: {start}}}`.",
    )
    SHARED_CATCHABILITY = _on.note(
        "The regions of {name} are on one scale. They say how the stock is shared between them only if Stock "
        "Synthesis gives them one catchability: mirror the first one's Q in the others."
    )
    BINS_MERGED = _on.warning(
        "{name}: the fleets' bins differ, so they were merged at the edges that all have: {edges}."
    )
    NO_SHARED_BINS = _on.warning(
        "{name} is not written, since the fleets' bins share no edges.", advice="Give the fleets the same sizes.bins."
    )
    NO_INDEX_TO_EXPORT = _on.warning("{name} has no index, so the assessment files leave it out.")


VERDICTS = (Kind.UNTRUSTED, Kind.USE_WITH_CARE, Kind.PASSED)
