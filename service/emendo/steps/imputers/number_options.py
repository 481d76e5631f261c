"""The options that the imputers for numbers share."""

from emendo.steps.interface import Setting


def options_path(setting: Setting) -> str:
    return f"{setting.path}.imputation_options"


def uses_previous(setting: Setting) -> list[bool]:
    """Return, for each target, whether its last value is to be used."""
    message = setting.step.imputation_options
    allowed = message.use_previous or not message.HasField("use_previous")
    return [allowed and named for named in setting.has_previous]
