"""From a formula and a table to a response and a design matrix, with every row kept."""

import copy
import re
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.core.errors import GeobootError, NoSolution, check_memory
from geoboot.ingest.columns import Need, Needs
from geoboot.ingest.dates import date_fields, holds_cf_dates
from geoboot.ingest.formula_names import DATE_FIELDS, Aliased, alias, split
from geoboot.ingest.new_rows import Terms

#: More dummies than this take long enough to be announced.
_MANY_DUMMIES = 500


class Formula:
    """A parsed formula, such as ``"np.log(zinc) ~ np.sqrt(dist) + C(soil)"``.

    Parameters
    ----------
    available_names
        The columns of the data.
    context
        Functions and constants that the formula may use, besides ``np`` and formulaic's own.
    one_sided
        The formula has no response. Its ``~`` may be left out.
    in_parts
        It may absorb fixed effects and instrument terms, as in ``y ~ x | unit + year | d ~ z``.

    Attributes
    ----------
    columns
        The columns that it reads.
    categorical
        Those that appear only as ``C(column)``, and so need not be numbers.
    effects
        For each fixed effect, the columns whose combinations are its groups.
    instrumented
        It has instruments.
    """

    def __init__(
        self,
        text: str,
        available_names: Iterable[Hashable],
        context: Mapping[str, Any] | None = None,
        one_sided: bool = False,
        in_parts: bool = False,
    ) -> None:
        import formulaic
        from formulaic.transforms import TRANSFORMS

        example = "'~ x + y'" if one_sided else "'zinc ~ dist + C(soil)'"
        if not isinstance(text, str):
            raise GeobootError(f"The formula {text!r} is not text. Give one such as {example}.")
        self.text, self.one_sided = text, one_sided
        words = set(re.findall(r"\w+", text))
        # A variable of the caller's that happens to be named C or scale must not hide these.
        self._context = {
            name: value
            for name, value in (context or {}).items()
            if name in words and (name not in TRANSFORMS or callable(value))
        }
        self._names = Aliased(text, available_names, {*self._context, *TRANSFORMS})
        self._context[DATE_FIELDS] = date_fields
        self.columns = tuple(self._names.columns)
        self.categorical = tuple(self._names.categorical)
        left, right = self._names.sides()
        if one_sided == bool(left.strip()) or not right.strip():
            needs = "only a right side" if one_sided else "a response, a '~' and the terms"
            raise GeobootError(f"The formula {text!r} needs {needs}, as in {example}.")
        if "." in right.replace("+", " ").replace("-", " ").split():
            raise GeobootError(f"The formula {text!r} uses '.'. Name each term instead.")
        self.effects: list[list[Hashable]] = []
        sides = self._read_parts(right) if in_parts else [right]
        self.instrumented = len(sides) > 1
        sides = sides if one_sided else [f"0 + {left}", *sides]
        in_terms = self._names.columns_in(" ".join(sides))
        self.categorical += tuple(name for name in self.columns if name not in in_terms)
        with self._explained("cannot be read"):
            self._sides: list[Any] = [formulaic.Formula(side) for side in sides]
        for side in self._sides:
            self._check_terms(side)
        factors = [factor for side in self._sides for term in side for factor in term.factors]
        self._computed = [each.expr for each in factors if each.eval_method.value == "python"]
        self._uses = self._names.uses(self._computed)
        self.needs: Needs = {name: self._need(name) for name in self.columns}

    def _read_parts(self, right: str) -> list[str]:
        """The terms and, with instruments, the terms instrumented and those. Sets ``effects``."""
        terms, *parts = split(right, "|")
        stages = split(parts.pop(), "~") if parts and len(split(parts[-1], "~")) > 1 else []
        if len(parts) > 1 or len(stages) > 2 or not all(map(str.strip, [terms, *parts, *stages])):
            raise GeobootError(
                f"The parts of the formula {self.text!r} cannot be read. Write 'y ~ x | unit + "
                "year | d ~ z', with 1 for no terms, and leave out a part that you do not need."
            )
        for effect in parts[0].split("+") if parts and parts[0].strip() not in "01" else []:
            if not re.fullmatch(
                r"\s*(C\(\s*_column\d+_\s*\)|_column\d+_)(\s*[:^]\s*_column\d+_)*\s*", effect
            ):
                raise GeobootError(
                    f"The fixed effect {self._names.restore(effect).strip()!r} is not a column, or "
                    "columns joined by '^'. Add it to the data first; give a slope for each group "
                    "as a term, C(group):x."
                )
            self.effects.append(self._names.columns_in(effect))
        # The effects take the place of the intercept, so categories keep their baseline.
        return [f"{terms} + 1" if self.effects else terms, *stages]

    def _need(self, name: Hashable) -> Need:
        if name in self._uses["text"]:
            return "text"
        if name in self.categorical:
            return "category"
        return "operand" if name in self._uses["operand"] + self._uses["bits"] else "either"

    def first_rows_of_levels(self, table: pd.DataFrame) -> Array | None:
        """A row for each level of terms such as ``C(np.floor(a))``. None if there are none."""
        import formulaic

        frame, rows = self._frame(table), []
        for expression in self._computed:
            if not re.fullmatch(r"C\(\s*\w+\s*(,.*)?\)", expression):
                matrix = self._evaluate(formulaic.Formula(f"0 + {{{expression}}}"), frame)
                if any(
                    kind.value == "categorical"
                    for kind, _ in matrix.model_spec.encoder_state.values()
                ):
                    rows.append(np.asarray(matrix).argmax(axis=0))
        return np.concatenate(rows) if rows else None

    def design(self, table: pd.DataFrame) -> "Design":
        """The encoding of a table that has no missing values."""
        return Design(self, table)

    def _frame(self, table: pd.DataFrame) -> pd.DataFrame:
        names = self._names
        columns = {
            alias(j): _prepared(table[name], name in names.factors + self._uses["bits"])
            for j, name in enumerate(names.columns)
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)

    def _evaluate(self, side: Any, frame: pd.DataFrame) -> Any:
        options = {"context": self._context, "output": "numpy"}
        with self._explained("cannot be evaluated"):
            try:
                return side.get_model_matrix(frame, na_action="raise", **options)
            except ValueError:
                # A second try that lets NaN through shows which term has it, and how often.
                matrix = side.get_model_matrix(frame, na_action="ignore", **options)
                names = [self._names.restore(name) for name in matrix.model_spec.column_names]
                _finite(np.asarray(matrix, float), names)
                raise

    def _check_terms(self, side: Any) -> None:
        from formulaic.parser.types import Term

        if not isinstance(side, Iterable) or not all(isinstance(term, Term) for term in side):
            raise GeobootError(
                f"The formula {self.text!r} has several parts. Give one response and one set of "
                "terms; only regress takes fixed effects and instruments, after a '|'."
            )
        if not list(side):
            raise GeobootError(f"The formula {self.text!r} has no terms. Add one, or '1'.")
        for factor in (factor for term in side for factor in term.factors):
            # An array from outside the data would not follow the rows that are left out.
            if factor.eval_method.value != "literal" and not self._names.columns_in(factor.expr):
                raise self._names.unknown(factor.expr)

    @contextmanager
    def _explained(self, problem: str) -> Iterator[None]:
        from formulaic.errors import DataMismatchWarning, FormulaicError

        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                yield
        except GeobootError:
            raise
        except (FormulaicError, DataMismatchWarning, SyntaxError, TypeError, ValueError) as error:
            reason = self._names.restore(error).strip().splitlines()[0]
            raise GeobootError(f"The formula {self.text!r} {problem}: {reason}") from error


class Design:
    """A formula evaluated on a table.

    Attributes
    ----------
    labels
        The names of the design matrix's columns.
    values
        (n, 1 + p) float64: the response, unless the formula is one-sided, and the design matrix.
        With instruments, those of the instrumented terms and of the instruments follow.
    sides
        (1 + p,): the side of the formula that each column of ``values`` is from, counted from 0.
    """

    def __init__(self, formula: Formula, table: pd.DataFrame) -> None:
        self._formula, self._table = formula, table
        frame = self._formula._frame(table)
        self._specs: list[Any] = []
        if self._is_plain(frame):
            names = [[str(term) for term in side] for side in formula._sides]
        else:
            self._check_columns(frame)
            matrices = [formula._evaluate(side, frame) for side in formula._sides]
            self._specs = [matrix.model_spec for matrix in matrices]
            self._check_encoding()
            names = [list(spec.column_names) for spec in self._specs]
        self.sides = np.repeat(np.arange(len(names)), list(map(len, names)))
        self._names = [
            "Intercept" if each == "1" else formula._names.restore(each) for each in chain(*names)
        ]
        self.labels = tuple(self._names[0 if formula.one_sided else 1 :])
        self.values = self._joined(matrices) if self._specs else self._stacked(frame)

    def apply(self, table: pd.DataFrame) -> Array:
        """The same encoding of other rows. A category not seen before is an error."""
        frame = self._formula._frame(table)
        if not self._specs:
            return self._stacked(frame)
        with self._formula._explained("cannot be applied to these rows"):
            context = self._formula._context
            return self._joined([spec.get_model_matrix(frame, context) for spec in self._specs])

    def terms(self, chosen: Sequence[int], offset: Hashable = None) -> Terms:
        """The way to the ``chosen`` columns of ``values`` for new rows. It keeps few of these."""
        formula, names, light = self._formula, self._formula._names, copy.copy(self)
        light._table, light.values = pd.DataFrame(), np.empty(0)
        sides = [formula._sides[at] for at in np.unique(self.sides[list(chosen)])]
        read = names.columns_in(" ".join(str(term) for side in sides for term in side))
        return Terms.of(
            partial(_columns_of, light, list(chosen)),
            {name: self._table[name] for name in formula.columns},
            self.values,
            list(chosen),
            read,
            names.factors,
            {} if offset is None else {offset: False},
            self._names[0],
        )

    def rowwise(self) -> bool:
        """Each row's values depend on that row alone, unlike ``center(x)`` or ``x - x.mean()``."""
        if any(state for spec in self._specs for state in spec.transform_state.values()):
            return False
        if not self._specs:
            return True
        # What reads a whole column shows on a part of the rows that is unlike the whole.
        columns = (self._table[name] for name in self._formula.columns)
        orders = [
            np.argsort(each.to_numpy(), kind="stable")
            for each in columns
            if each.dtype.kind in "biuf"
        ]
        count = len(self.values)
        for order in [np.arange(count), *orders]:
            for rows in order[: count // 2 : 3], order[: -count // 20 - 2 : -1], order[:2]:
                try:
                    again = self.apply(self._table.iloc[rows])
                except GeobootError:
                    return False
                if not np.allclose(again, self.values[rows], rtol=1e-13, atol=0):
                    return False
        return True

    def _is_plain(self, frame: pd.DataFrame) -> bool:
        """Every term is a numeric column or the intercept, so formulaic's copies can be spared."""
        sides = self._formula._sides
        terms = [str(term) for side in sides for term in side]
        plain = all(term == "1" or (term in frame and frame[term].dtype == float) for term in terms)
        return plain and (self._formula.one_sided or len(list(sides[0])) == 1)

    def _stacked(self, frame: pd.DataFrame) -> Array:
        values = np.empty((len(frame), len(self._names)), order="F")
        for j, term in enumerate(term for side in self._formula._sides for term in side):
            values[:, j] = 1.0 if str(term) == "1" else frame[str(term)].to_numpy()
        return _finite(values, self._names)

    def _joined(self, matrices: list[Any]) -> Array:
        values = np.hstack([np.asarray(matrix, float) for matrix in matrices])
        return _finite(values, self._names)

    def _check_columns(self, frame: pd.DataFrame) -> None:
        restore = self._formula._names.restore
        for term in (term for side in self._formula._sides for term in side):
            width = 1
            for factor in term.factors:
                name = factor.expr.removeprefix("C(").split(",")[0].removesuffix(")")
                if name not in frame:
                    continue
                if name == factor.expr and self._holds_dates(name):
                    raise GeobootError(
                        f"The term {restore(name)!r} holds dates or durations. Make it a number "
                        f"first, or use a part of it, such as I({restore(name)}.dt.year). For the "
                        "change over time, use trend()."
                    )
                if name != factor.expr or frame[name].dtype == "category":
                    width *= frame[name].nunique()
            check_memory(
                16.0 * width * max(len(frame), width),
                f"The {width:,} categories of {restore(term)!r}",
                "Absorb them as in 'y ~ x | group', merge them, or convert the column to numbers "
                "if it holds numbers.",
            )
            if width > _MANY_DUMMIES:
                message = (
                    f"The {width:,} categories of {restore(term)!r} each get a coefficient, which "
                    "is slow. If you do not need those, absorb them as in 'y ~ x | group'."
                )
                warn(Diagnostic("many_dummies", message))

    def _holds_dates(self, name: str) -> bool:
        """Whether a column holds dates or durations that the user has not made categories."""
        (own,) = self._formula._names.columns_in(name)
        column = self._table[own]
        return column.dtype != "category" and (holds_cf_dates(column) or column.dtype.kind in "mM")

    def _check_encoding(self) -> None:
        formula = self._formula
        response = self._specs[0]
        states = response.encoder_state.values()
        if not formula.one_sided and (
            len(response.column_names) != 1
            or any(kind.value == "categorical" for kind, _ in states)
        ):
            raise GeobootError(
                f"The response of {formula.text!r} must be one column of numbers. Write a sum as "
                "I(a + b), and one class of a text column as I(landuse == 'forest')."
            )
        for term, _, columns in chain(*(spec.structure for spec in self._specs)):
            if not columns:
                raise NoSolution(
                    f"The term {formula._names.restore(term)!r} has one category at these sites, "
                    "so its effect cannot be estimated. Remove it from the formula."
                )


def _columns_of(design: Design, chosen: list[int], table: pd.DataFrame) -> Array:
    return design.apply(table)[:, chosen]


def _prepared(column: pd.Series, exact: bool) -> Any:
    """A column in the type that formulaic reads rightly: float64, or categories that all occur.

    With ``exact``, for a factor or for bits, booleans and whole numbers keep their kind.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    kind = column.dtype.kind
    if kind in "mM":
        return column.array
    if kind not in "biuf":
        return pd.Categorical(column.to_numpy(object))
    # Elsewhere booleans become numbers, since NumPy would add them as a logical or.
    if exact and kind == "b":
        return column.to_numpy(bool)
    if exact and kind in "iu":
        return column.to_numpy(np.uint64 if column.dtype == np.uint64 else np.int64)
    numbers = column.to_numpy(float)
    # Codes are named 2, not 2.0. Other integers become floats, whose squares cannot overflow.
    if exact and np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**63)):
        return column.to_numpy(np.int64)
    return numbers


def _finite(values: Array, names: list[str]) -> Array:
    for name, column in zip(names, values.T, strict=True):
        if not (finite := np.isfinite(column)).all():
            raise GeobootError(
                f"The term {name!r} is not finite in {np.count_nonzero(~finite):,} of "
                f"{len(column):,} rows (it gives {column[~finite][0]}). Leave those rows out, "
                "or use a transform that is defined there, such as np.log1p for zeros."
            )
    return values
