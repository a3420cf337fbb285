"""Making an engine wrong, to show that the checks on it can fail."""

from dataclasses import replace


def replace_function(monkeypatch, engine, name, function):
    """`engine` is a module. Use one worker: others import the true engine."""
    monkeypatch.setattr(engine, "ENGINE", replace(engine.ENGINE, **{name: function}))


def sabotage(monkeypatch, engine, function="price", **changes):
    """Each change maps what the engine found to a field's new value."""
    true = getattr(engine.ENGINE, function)

    def wrong(*arguments):
        found = true(*arguments)
        return replace(found, **{name: change(found) for name, change in changes.items()})

    replace_function(monkeypatch, engine, function, wrong)
