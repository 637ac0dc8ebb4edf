"""Every code that a diagnostic can carry. The type checker refuses a code that is not listed here.

Users match on these in JSON, so a code keeps its meaning. The comments are the meanings that `docs/diagnostics.md`
shows: after a change, run `python tests/grammar/test_codes.py` to write that page's tables again.
"""

from typing import Literal, get_args

Code = Literal[
    # Reading a model
    "file",  # A file is missing, cannot be read, or is not text.
    "outside-file",  # A used file or a data file lies outside the model's folder.
    "limit",  # A limit on size, depth, cycles or memory is exceeded.
    "version",  # The model is written in a later version of the language.
    "syntax",  # A line cannot be parsed.
    "indentation",  # A line is indented wrongly.
    "comma-in-number",  # A number is written with a comma, as in `1,000`.
    "too-many-faults",  # There are so many syntax errors that the rest are not shown.
    "treeage",  # A TreeAge file cannot be imported.
    "imported",  # The import of a TreeAge file rests on a guess, or left something out.
    "untranslated",  # A TreeAge formula could not be imported.
    # Structure
    "empty",  # The model has nothing to run, or a chain has no states.
    "duplicate",  # A name or a setting is given twice.
    "override",  # An `override` has nothing to replace, or replaces only a part of a joint param.
    "reserved-name",  # A definition takes a name that the language reserves.
    "diagram",  # The `diagram` block contradicts itself, as when it puts a state in two rows.
    "misplaced",  # A line or a built-in name stands where it has no meaning.
    "branches",  # A node's branches are missing, or do not go together.
    "no-horizon",  # A chain has no horizon.
    "no-timing",  # A chain does not say when in a cycle its states are counted.
    "no-start",  # Nothing says in which state people start.
    "no-jump",  # A path in a chain ends without a jump to a state.
    "family",  # A family's factors, its `where` or its label are invalid, or probably not what was meant.
    "unreachable",  # Nobody can reach a state or a chain.
    "needs-simulation",  # The model cannot be run as a cohort, and must be simulated.
    "not-simulated",  # The model uses something that only a cohort can do.
    # Names and formulas
    "undefined",  # A name or a function is not defined.
    "undefined-here",  # A name is defined only on other paths. It is reported as `undefined`, where it is reached.
    "circular",  # A definition depends on itself, or files use each other in a circle.
    "type",  # A text, list, table or state stands where a number is needed, or the reverse.
    "arguments",  # A function, distribution or look-up is given the wrong arguments.
    "ambiguous-log",  # `log` does not say its base.
    "unknown-chain",  # The model has no chain of that name.
    "unknown-column",  # A table has no column of that name.
    "unknown-curve",  # The model has no survival curve of that name, or none at all.
    "unknown-model",  # No shipped model has that name.
    "unknown-node",  # The model has no strategy, branch, state or chain of that name.
    "unknown-outcome",  # The model has no payoff, part, outcome or tracker of that name to follow or plot.
    "unknown-param",  # The model has no param of that name.
    "unknown-payoff",  # The model has no payoff of that name.
    "unknown-scenario",  # The model has no scenario of that name.
    "unknown-state",  # The model has no state or group of that name.
    "unknown-strategy",  # The model has no strategy of that name.
    "unknown-subgroup",  # The model has no subgroup of that name.
    "unknown-tracker",  # The model has no tracker of that name.
    # Values
    "probability",  # A probability is outside 0 to 1.
    "sum",  # A node's probabilities, or a chain's shares, do not sum to 1.
    "base-only",  # A node's probabilities sum to 1 at the base values, but not when a param moves.
    "share",  # A state's share of the cohort is invalid, or moves in a way that it cannot.
    "curve",  # A survival curve is invalid, or is read in a way that has no meaning.
    "value",  # A number is outside the values that its place allows, such as a negative rate.
    "not-finite",  # A formula or a total has no finite value.
    "horizon",  # A horizon is not a whole number of cycles, or is too short.
    "tracker",  # A tracker's limits or its value are invalid.
    "inflow",  # An inflow is ambiguous, or is probably not the number of people that was meant.
    "distribution",  # A distribution, its arguments or its file of draws is invalid.
    "range",  # A param's value, range and distribution disagree, or in range a run fails or a partner leaves its draws.
    # Tables and data files
    "table",  # A table or its file cannot be read as keys and numbers.
    "table-key",  # A look-up asks for a key that the table does not cover.
    "empty-cell",  # A cell that is needed is empty.
    "data-brackets",  # A number in brackets is read as negative.
    "data-commas",  # A row has more commas than the others, perhaps inside a number.
    "data-encoding",  # A file is not UTF-8, and is read as Western European text.
    "data-error",  # A cell holds a spreadsheet's error, and counts as empty.
    "data-filter",  # A table's `where` names a text that no row has, or meets a cell that is no number.
    "data-footnote",  # A number is read without its footnote mark.
    "data-formula",  # A cell's formula was saved without its result, and counts as empty.
    "data-header",  # The line that is taken for the columns' names holds numbers.
    "data-keys",  # The column that is taken for the keys may not hold the intended keys.
    "data-mark",  # A comma or a point may mark either decimals or thousands.
    "data-merged",  # A cell is covered by a merged cell, and counts as empty.
    "data-per",  # A cell has a scale of its own, such as `%`, in a table with `per`.
    "data-percent",  # A cell lacks the `%` that others in its column have.
    "data-scale",  # A heading or a format speaks of a scale that is not applied.
    "data-skipped",  # Lines of a file are left out of the table.
    "data-text",  # A column is mostly text, and counts as empty.
    "data-total",  # A row of a file of draws seems to sum up the others.
    # Likely mistakes
    "unused",  # Nothing reads a definition, or nothing pays a payoff.
    "hidden",  # A definition in a chain hides one that a strategy or a subgroup gives.
    "set-hidden",  # A value from `--set` does not apply where the name is defined anew.
    "param-unchanged",  # A param does not follow a redefinition of a name that it reads.
    "unseen-argument",  # A `let` reads an outer definition, not the function's argument of the same name.
    "label-as-payoff",  # A branch is labelled with a payoff's name, and pays nothing.
    "part",  # A part of a payoff is probably misspelt, or a line that is meant to replace it does not.
    "scenario-clash",  # Two scenarios in one run define the same name.
    "condition",  # A condition always holds, never holds, or misses the times that it is meant for.
    "tracker-limit",  # A comparison cannot change, because the tracker stops at its limits.
    "tunnel-limit",  # A comparison cannot change, because `_tunnel` stops at its limit.
    "units",  # A rate, an amount or an age does not fit the cycle's length.
    "one-off",  # A one-off amount is halved or dropped by the `timing`.
    "percentage",  # A percentage is added to an amount, where it was probably meant to scale it.
    "discount",  # A discount rate is implausibly high.
    "discount-unchained",  # A discount rate changes over time, and is not `chained`.
    "dirichlet",  # A `let` replaces only some members of a Dirichlet.
    "rescaled",  # Setting one member of a Dirichlet rescales the others.
    "cohort",  # The cohort's size is missing, or differs between strategies.
    "counted-apart",  # `count` sees apart the people who enter a chain with different definitions.
    "measure",  # A measure is never worked out, or does not measure what it seems to.
    "no-weight",  # A subgroup has no weight, so the subgroups are not pooled.
    "weights",  # The subgroups' weights do not sum to 1.
    "option-frontier",  # Another willingness to pay would choose another option.
    # Analyses
    "no-comparison",  # The analysis needs a cost, an effect, a willingness to pay or a strategy that is missing.
    "no-chain",  # There is no Markov chain where one is needed.
    "no-stage",  # The chain ends before the stage or cycle that was asked for.
    "no-matrix",  # A chain whose states have shares has no transition matrix.
    "not-pooled",  # Measures are not pooled, because the subgroups' cycles differ in length.
    "personal-horizon",  # People leave a trace at their own horizons, so its head counts fall.
    "no-range",  # A param that is to vary has no range.
    "moved-alone",  # A param is varied without those that it is correlated with.
    "invalid-run",  # The model is invalid at some of the values that an analysis tried.
    "no-distribution",  # A param that is to be drawn has no distribution, or no drawn param is read.
    "fixed-param",  # A param with a distribution is given a fixed value in a PSA, or Kaplan–Meier steps stay fixed.
    "same-totals",  # Every draw of a PSA gives the same totals.
    "priors",  # A PSA draws from the priors of params that are meant to be calibrated.
    "invalid-draws",  # The model is invalid in some draws of a PSA.
    "draws-dropped",  # Invalid draws were left out of a PSA.
    "options-fixed",  # Options stay as chosen in the base case, at every willingness to pay.
    "unconverged",  # The best strategy's lead may be due to chance.
    "simulation-noise",  # Too few people are simulated in each draw of a PSA.
    "rare-outcome",  # So few simulated people are paid a payoff that its standard error is unreliable.
    "no-outcome",  # A simulation has nothing to plot, or was asked to plot an outcome.
    "frontier-direction",  # Whether more or less of a frontier's gain is better had to be guessed.
    "frontier-null",  # A frontier leaves out strategies that have no value on one of its axes.
    "unexplained",  # Two versions' results differ by more than their changes explain.
    # Calibration
    "calibrate",  # The `calibrate` line is missing, or names something that cannot be fitted.
    "prior",  # A param's distribution cannot serve as its prior.
    "drawn-prior",  # A param that is to be fitted is drawn from a file.
    "not-fitted",  # A param is not fitted, because this run gives it a value.
    "target",  # A calibration target is invalid, or probably not what was meant.
    "no-target",  # The model has no calibration target.
    "no-value",  # A target has no value under some parameter sets.
    "invalid-sets",  # The model is invalid under some parameter sets.
    "no-valid-set",  # The model is invalid under every parameter set that was tried.
    "no-posterior",  # No weighted draw from the posterior is valid.
    "small-sample",  # The effective sample size is too small to trust.
    "not-identified",  # The targets do not determine a param, or a mix of params.
    "at-bound",  # A fitted param sits at the edge of its prior.
    "target-missed",  # The best fit is far from a target.
    "means-misfit",  # The model misses its targets at the posterior's means.
    "no-mode",  # The posterior has no peak.
    "missed-peak",  # The best fit is far better than every draw.
    "interrupted",  # The calibration was stopped before its end.
    # Fitting survival curves
    "survival-data",  # A patient's row, a digitised point or a number at risk is invalid, or probably misread.
    "groups",  # Two groups' labels differ only in how they are written, or a joint fit has only one group.
    "digitised",  # A digitised curve was mended, or the patients rebuilt from it do not match it.
    "no-events",  # A group has no events, so no curve can be fitted to it.
    "few-events",  # A group has fewer than 20 events.
    "fit-failed",  # A fit did not converge, or a spline's knots coincide or its hazard falls below 0.
    "fit-covariance",  # A fit's covariance is unusable.
    "fit-draws",  # A fit can be used, but some of its draws in a PSA will be invalid or far from the data.
    "not-proportional",  # The groups' hazards are not proportional.
    # Output and tools
    "call",  # A command or a function is called wrongly, or its output cannot be written.
    "cluster",  # A cluster cannot be used, or failed.
    "layout",  # `fmt --check` would change a file.
    "format",  # Formatting would change what a line says, so the file is left as it is.
    "graphviz",  # Graphviz could not draw a diagram.
    "mermaid",  # A diagram is too large for Mermaid.
    "small-text",  # At the width asked for, a diagram's text is under 7 pt.
    "crowded-labels",  # A diagram has too many labels to give each a clear place, or to draw them all.
    "one-page",  # Pages were asked for in a format that has only one.
    "tex-characters",  # A diagram has characters that pdfLaTeX cannot set.
    "workbook",  # A workbook cannot hold something, or holds it only inside formulas.
    "audit",  # The model of a report fails tests of the audit.
    "few-draws",  # A report's PSA has few draws, because the model must be simulated.
    "changed",  # A model's files changed between loading it and making its report.
    "library",  # A library that Sojourn uses gave a warning.
    "internal",  # A fault in Sojourn itself.
]
CODES: tuple[str, ...] = tuple(sorted(get_args(Code)))
