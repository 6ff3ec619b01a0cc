"""A stated error that does not suit the columns (method/error.md, "Checks of the stated error")."""

import re
from collections import defaultdict

import numpy as np
from scipy.special import chdtr

from .._design import Built
from .._measurement import two_valued
from .._score import linear_algebra
from .._utilities import listing, mean_filled
from ..exceptions import DataWarning, ErrorStatementWarning
from .finding import Finding

# One column's error is refused if chance explains so small a variance less often than this.
_REFUSAL_LEVEL = 1e-6
_MOST_CONTRADICTIONS_NAMED = 3
# "current" sorts before "never", so the last level is not always the positive one.
_NEGATIVE_LABEL = re.compile(r"(?i)(never|no\b|non|not\b|neg|un(exposed|treated)|absent|normal)")


def error_beyond_variance(built: Built) -> Finding | None:
    """Find error variances that reach the observed variance, and refuse impossible ones."""
    about = built.design.description
    names = about.spec.names
    variance = about.variance
    error_variance = about.error_variance
    suspect = np.flatnonzero((error_variance > 0) & (error_variance >= variance))
    if not len(suspect):
        return None
    worst = suspect[np.argmin(variance[suspect] / error_variance[suspect])]
    others = [names[j] for j in suspect if j != worst]
    likewise = f" (likewise {listing(others)})" if others else ""
    options = [way.option for way in built.model.request.statement.ways if way.values]
    reminder = ""
    if "delta" in options or "error_sd" in options:
        reminder = " (delta is a variance, and error_sd an SD)"
    n = built.model.rows.effective_size
    chance = chdtr(max(n - 1, 1), n * variance[worst] / error_variance[worst])
    return Finding(
        f"The error variance of {names[worst]!r}, {error_variance[worst]:.4g}, is not below its "
        f"observed variance, {variance[worst]:.4g}{likewise}, which leaves nothing for the true "
        f"values. Check {' and '.join(options)}{reminder}, and the units.",
        ValueError if chance < _REFUSAL_LEVEL else ErrorStatementWarning,
    )


def contradicted_error(built: Built) -> Finding | None:
    """Word the combinations of columns that vary less than their stated error would."""
    names = built.frame.spec.names
    has_error = np.isin(np.arange(len(names)), built.error.dependence.loadings.columns)
    causes = []
    for columns, ratio in built.contradictions[:_MOST_CONTRADICTIONS_NAMED]:
        with_error = [names[j] for j in columns if has_error[j]]
        exact = [names[j] for j in columns if not has_error[j]]
        together = f"With {listing(exact)}, taken as exact," if exact else "Together,"
        causes.append(
            f"The stated error of {listing(with_error)} is impossible. {together} some combination "
            f"of these columns has only {ratio:.0%} of the variance that the error alone would "
            "give it."
        )
    if not causes:
        return None
    return Finding(
        f"{' '.join(causes)} So fit() corrects for less error than you stated. A total, difference "
        "or copy shares the error of its parts: drop it, or write it in the formula, as in "
        "I(a + b). Otherwise lower the error, or state its covariances in delta.",
        ErrorStatementWarning,
    )


def additive_error_in_a_category(built: Built) -> Finding | None:
    """Find additive error in a column of two values."""
    frame = built.frame
    place = frame.spec.place
    varying = [x for x in built.error.sources.names if x in place and frame.variance[place[x]] > 0]
    found = two_valued(frame, varying)
    if not found:
        return None
    return Finding(
        f"Error is stated for {listing(sorted(found))}, with only two values. Misclassification is "
        "not additive error, so the correction does not hold for it. State it with "
        "misclassification= instead.",
        ErrorStatementWarning,
    )


def doubtful_positive_level(built: Built) -> Finding | None:
    """Find a sensitivity that went to the last level by default, although that sounds negative."""
    for category in built.error.sources.categories:
        first, *_, last = category.levels
        if category.is_positive_by_default and _NEGATIVE_LABEL.match(str(last)):
            return Finding(
                f"The sensitivity in misclassification[{category.name!r}] is taken to be that of "
                f"{last!r}, the last level, which sounds like the negative one. Say which is "
                f"meant: 'positive': {first!r}.",
                ErrorStatementWarning,
            )
    return None


def shared_error_stated_as_independent(built: Built) -> Finding | None:
    """Find terms of one variable that have separate statements and no covariance."""
    frame = built.frame
    sources = built.error.sources
    if not frame.spec.blocks:
        return None
    stated = {sources.names[k] for k in built.error.dependence.loadings.sources}
    terms_of: dict[str, set[str]] = defaultdict(set)
    for block in frame.spec.blocks:
        own = {frame.spec.names[j] for j in block.places} | {f.name for f in block.factors}
        variables = {variable for factor in block.factors for variable in factor.variables}
        # Among several variables, only those with stated error are known to be its source.
        for variable in variables if len(variables) == 1 else variables & stated:
            terms_of[variable] |= stated & ((own - variables) | {variable})
    entries = sources.entries()
    correlated = {sources.names[k] for k in entries.first[entries.first != entries.second]}
    for variable, terms in terms_of.items():
        if len(terms) > 1 and not terms <= correlated:
            return Finding(
                f"The errors of {listing(sorted(terms))} all come from {variable!r}, but are "
                f"stated as independent. State the error of {variable!r} alone, or give their "
                "covariances in a DataFrame as delta.",
                ErrorStatementWarning,
            )
    return None


def collinear_kept_terms(built: Built) -> Finding | None:
    """Find kept columns that are combinations of each other."""
    frame = built.frame
    kept = built.problem.kept
    varying = kept[frame.variance[kept] > 0]
    if len(varying) < 2:
        return None
    x = mean_filled(frame.columns[varying])
    if built.problem.absorbs_constant:
        x -= frame.mean[varying, None]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    involved = varying[linear_algebra.collinear_columns(x @ x.T)]
    if not len(involved):
        return None
    return Finding(
        f"The kept columns {listing(frame.spec.names[j] for j in involved)} are collinear, so "
        "the split of their effect among them is arbitrary. Drop the redundant ones.",
        DataWarning,
    )
