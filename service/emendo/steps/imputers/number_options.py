"""The options that the imputers for numbers share."""

from emendo.records import options
from emendo.steps.interface import Setting


def options_path(setting: Setting) -> str:
    return f"{setting.path}.imputation_options"


def accept_only(setting: Setting, imputation: str, *taken: str) -> None:
    """Refuse the options that this imputation does not take."""
    message, path = setting.step.imputation_options, options_path(setting)
    others = [field.name for field in message.DESCRIPTOR.fields if field.name not in taken]
    options.refuse_ignored(message, path, others, f'with imputation = "{imputation}"')
    if not any(setting.has_previous):
        options.refuse_ignored(message, path, ["use_previous"], "unless a target has `previous`")


def uses_previous(setting: Setting) -> list[bool]:
    """Return, for each target, whether its last value is to be used."""
    message = setting.step.imputation_options
    allowed = message.use_previous or not message.HasField("use_previous")
    return [allowed and named for named in setting.has_previous]
