"""Choose the likelihood, and whether its rate is learned."""

from bayes_cq.data.observations import Observations
from bayes_cq.plan.choices import AS_ASKED, Choice
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import FormulaError, OptionError


def choose_likelihood(
    specification: Specification, data: Observations, grid: Array, rough: bool
) -> Choice:
    formula = specification._parsed
    censored = data.censoring is not None and not data.censoring.hides_nothing_from(*grid[[0, -1]])
    has_index = any(term.is_index for term in formula.terms)
    value, reason, unusual = "indicators", "Nothing calls for the exact likelihood.", False
    if specification.likelihood != "auto":
        value, reason = specification.likelihood, AS_ASKED
    elif censored and specification.learning_rate == "auto":
        value, reason = "exact", "A censored response has no indicator beyond its limit."
    elif specification._is_literal:
        reason = "A fixed learning rate or a flat prior asks for the paper's likelihood."
    elif formula.has_groups:
        value, reason = "exact", "The indicators misjudge the spread of small groups."
    elif rough and not has_index:
        value, unusual = "exact", True
        reason = "A rough effect has so many directions that the indicators' bands are too wide."
    if censored and value != "exact":
        raise OptionError(
            "Responses that are censored within the grid need the exact likelihood. Leave "
            'likelihood and learning_rate at "auto".'
        )
    if value != "exact" and any(factor.options.get("correlated") for factor in formula.factors):
        raise OptionError(
            'Correlated effects need the exact likelihood. Set likelihood="exact", or write '
            "independent ones, as in (1 + x || g)."
        )
    if has_index and value == "exact":
        raise FormulaError(
            "index() needs the indicators, and re() and censoring need the exact likelihood. Use "
            "cluster= in place of re(), or s() terms in place of index()."
        )
    return Choice("likelihood", value, reason, "likelihood=", unusual)


def choose_rate(
    specification: Specification, data: Observations, exact: bool
) -> tuple[float | None, list[Choice]]:
    """The rate is None if it is to be learned. The exact likelihood leaves nothing to choose."""
    rate, named = specification.learning_rate, "learning_rate="
    if exact:
        return 1.0, []
    if isinstance(rate, str):
        reason = "A subject's indicators all come from one response, and must count as one."
        return None, [Choice("learning rate", "learned", reason, named)]
    if data.clusters or data.sampled:
        what = "cluster" if data.clusters else 'weight_type="sampling"'
        raise OptionError(f'{what} acts through the learning rate. Use learning_rate="auto".')
    return rate, [Choice("learning rate", f"{rate:g}", AS_ASKED, named)]


def censoring_choices(data: Observations) -> list[Choice]:
    """How a column of codes was read, since the two usual codings are each other's reverse."""
    if (censoring := data.censoring) is None:
        return []
    total, (event, _, code) = len(data.response), censoring.survival or (None, None, None)
    right = censoring.counts.get("right", 0)
    if event is not None:
        reason = f"A row had the event where {event} is {code}."
        return [
            Choice("events", f"{total - right} of {total} rows", reason, "Surv(time, status == 1)")
        ]
    if (name := censoring.names[0]) is None or set(censoring.counts) != {"right"}:
        return []
    reason = f"Where {name} is 1, True or right, the response is only known to be above its value."
    value = f"{right} rows are cut short, and {total - right} are seen"
    return [Choice("censoring", value, reason, "event=", True)]
