"""emendo's imputation as a scikit-learn transformer. It needs scikit-learn, and uses no store."""

import copy
import logging
from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from emendo.editing.batch.runner import Runner
from emendo.editing.engine.model import Model
from emendo.editing.fitting.fit import fit
from emendo.formats.plain_text import printable
from emendo.records.packing import Arrays
from emendo.records.table import Table, as_texts, concatenate, from_message, to_message
from emendo_client import codec, load_spec
from emendo_client.answer_table import for_specs
from emendo_client.caller_table import CallerTable
from emendo_client.columns import FAILED_RULES, Suffix, named_columns
from emendo_client.editing import edited_variables
from emendo_client.errors import CannotFit, InvalidRequest
from emendo_client.specs import SpecSource
from emendo_client.tables import records_of
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec

__all__ = ["Imputer"]

_log = logging.getLogger("emendo.notices")
_IMPUTATIONS = ("best_guess", "draw")
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")  # in a column of objects


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills the gaps of an array or a pandas frame, and returns one of the same kind.

    Without a `spec`, the joint model predicts each column from all the others. Its `imputation` is
    "best_guess" (the default) or "draw". A frame's text, boolean and categorical columns are
    categories. With a `spec`, its steps and rules apply, and other columns pass through.

    Reported values stay, unless `replace_flagged`. `random_state` replaces the spec's seed.
    After `fit`, `model_info_` describes the model.
    """

    def __init__(
        self,
        spec: SpecSource[Spec] | None = None,
        *,
        imputation: str | None = None,
        replace_flagged: bool = False,
        random_state: Any = None,
    ) -> None:
        self.spec = spec
        self.imputation = imputation
        self.replace_flagged = replace_flagged
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model. `y` is ignored, so that the outcome cannot leak into the features."""
        if self.imputation not in (None, *_IMPUTATIONS):
            raise ValueError(f'imputation is {self.imputation!r}. Use "best_guess" or "draw".')
        if self.spec is not None and self.imputation is not None:
            raise ValueError("imputation has no effect with a spec, whose steps name their own.")
        frame = self._frame(X, reset=True)
        try:
            spec = self._spec_for(frame)
            model = fit(spec, _table(for_specs(records_of(frame), spec), named_columns(spec)))
        except (InvalidRequest, CannotFit) as error:
            raise ValueError(error.message) from error
        for notice in model.info.notices:
            _log.warning("Notice: %s", printable(notice))
        self._fitted = _Picklable(model)
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy with the gaps filled. A cell that does not apply stays empty."""
        check_is_fitted(self)
        frame, model = self._frame(X, reset=False), self._fitted.model
        try:
            records = for_specs(records_of(frame), model.info.spec)
            runner = Runner(model, [_table(records, model.info.columns)])
            result = runner.gathered(runner.impute(bool(self.replace_flagged)))
        except InvalidRequest as error:
            raise ValueError(error.message) from error
        for notice in runner.notices.result():
            _log.warning("Notice: %s", printable(notice))
        changes = {}
        for name in edited_variables(model.info, list(result.columns)):
            if name in records.names:
                rows = np.flatnonzero(np.asarray(result[Suffix.CHANGED.of(name)]))
                cells = codec.columns_of([to_message(Table({name: result[name][rows]}))])
                changes[name] = dict(zip(rows.tolist(), cells.get(name, ()), strict=True))
        filled = records.edited(changes, {})
        if isinstance(X, pd.DataFrame):
            return filled.set_axis(X.columns, axis="columns")
        return filled.to_numpy(np.float64, copy=True)

    @property
    def model_info_(self) -> ModelInfo:
        return copy.deepcopy(self._fitted.model.info)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """Check the input, and give its columns the names that the model knows them by."""
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            if X.empty:
                raise ValueError(f"X has the shape {X.shape}, and needs a row and a column.")
        else:
            X = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
        default = [f"x{position}" for position in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", default))
        frame = pd.DataFrame(X)
        return frame.set_axis(names if self.spec is not None else _unreserved(names), axis=1)

    def _spec_for(self, frame: pd.DataFrame) -> Spec:
        if self.spec is not None:
            spec = copy.deepcopy(load_spec(self.spec, Spec))
        else:
            if empty := [name for name in frame.columns if frame[name].isna().all()]:
                raise ValueError(f"X has no value to learn from in {', '.join(empty)}.")
            variables = {name: _variable(frame[name]) for name in frame.columns}
            step = {"targets": list(variables), "imputation": self.imputation or _IMPUTATIONS[0]}
            steps = [{**step, "joint": {}}]
            spec = load_spec({"name": "imputer", "variables": variables, "steps": steps}, Spec)
        if self.random_state is not None:
            spec.seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        return spec


class _Picklable:
    """A model that is pickled as the arrays that a store would hold."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __getstate__(self) -> tuple[bytes, Arrays]:
        return self.model.info.SerializeToString(), self.model.arrays()

    def __setstate__(self, state: tuple[bytes, Arrays]) -> None:
        self.model = Model.load(ModelInfo.FromString(state[0]), state[1])


def _variable(column: "pd.Series[Any]") -> dict[str, Any]:
    column = column.infer_objects()
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        (levels,) = _table(records_of({"levels": column.dtype.categories})).columns.values()
        return {"type": "ordinal", "levels": as_texts(levels).cells()}
    if column.dtype.kind == "M":
        return {"type": "date"}
    if column.dtype.kind in "iu":
        return {"type": "integer"}
    numbers = column.dtype.kind == "f" or pd.api.types.infer_dtype(column) in _NUMBERS
    return {"type": "number" if numbers else "category"}


def _unreserved(names: list[str]) -> list[str]:
    """Rename a column such as `marital_status`, which would be read as the status of `marital`."""
    reserved = {FAILED_RULES, "", *(suffix.of(name) for name in names for suffix in Suffix)}
    return [f"{name} (column {k})" if name in reserved else name for k, name in enumerate(names)]


def _table(records: CallerTable, wanted: Collection[str] | None = None) -> Table:
    return concatenate(map(from_message, records.chunks(None if wanted is None else set(wanted))))
