"""The JSON of a result, as objects."""

from collections.abc import Iterator, Mapping
from typing import Any


class Record(Mapping[str, Any]):
    """A part of a result. Each key of its JSON is both an attribute and an item: `output.value`, `output["value"]`."""

    # Keys that the JSON leaves out where they do not apply. As attributes they are then None.
    _optional: tuple[str, ...] = ()

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = {key: _wrap(value) for key, value in entries.items()}

    def __getitem__(self, key: str) -> Any:
        try:
            return self._entries[key]
        except KeyError:
            raise KeyError(f"{key!r} is not among {list(self._entries)}") from None

    def __getattr__(self, key: str) -> Any:
        if not key.startswith("_") and (key in self._entries or key in self._optional):
            return self._entries.get(key)
        raise AttributeError(f"this {type(self).__name__} has no {key!r}", name=key, obj=self)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(key for key in self._entries if key.isidentifier()), *self._optional]

    def __repr__(self) -> str:
        return repr(self._entries)

    def to_dict(self) -> dict[str, Any]:
        """The same as plain dicts and lists."""
        return {key: _unwrap(value) for key, value in self._entries.items()}


class Output(Record):
    """One output of a run or a solve. `value` is NaN if a run was stopped before its first sample."""

    _optional = ("error", "spread", "percentiles", "distribution", "statistic")

    def __getattr__(self, key: str) -> Any:
        found = super().__getattr__(key)
        return float("nan") if key == "value" and found is None else found

    def __repr__(self) -> str:
        return f"<Output {self.value!r}{'' if self.error is None else f' ± {self.error:.2g}'}>"


def _wrap(value: Any) -> Any:
    if isinstance(value, dict):
        return Record(value)
    return [_wrap(item) for item in value] if isinstance(value, list) else value


def _unwrap(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    return [_unwrap(item) for item in value] if isinstance(value, list) else value
