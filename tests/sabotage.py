"""Making an engine wrong, to show that the checks on it can fail."""

from dataclasses import replace


def sabotage(monkeypatch, engine, function="price", **changes):
    """Each change maps what the engine found to a field's new value. Use one worker: others import the true engine."""
    true = getattr(engine, function)

    def wrong(*arguments):
        found = true(*arguments)
        return replace(found, **{name: change(found) for name, change in changes.items()})

    monkeypatch.setattr(engine, function, wrong)
