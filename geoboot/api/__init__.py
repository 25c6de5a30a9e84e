"""The functions that users call."""

import importlib
import pkgutil

__all__: list[str] = []
for _module in pkgutil.iter_modules(__path__):
    _loaded = importlib.import_module(f"{__name__}.{_module.name}")
    for _name in getattr(_loaded, "__all__", ()):
        __all__.append(_name)
_found = {
    _name: getattr(_loaded, _name)
    for _module in pkgutil.iter_modules(__path__)
    for _loaded in [importlib.import_module(f"{__name__}.{_module.name}")]
    for _name in getattr(_loaded, "__all__", ())
}
