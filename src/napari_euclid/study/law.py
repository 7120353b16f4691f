"""The study's law, and whether the rest of the study suits it."""

from napari_euclid._messages import InputError
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.laws.register import find_law, law_names
from napari_euclid.study.declaration import nearest
from napari_euclid.study.settings import Study


def study_law(study: Study) -> Law:
    """The study's law, with its options."""
    spelled = study.law.strip().lower().replace("_", "-").replace(" ", "-")
    name = spelled if study.law not in law_names() and spelled in law_names() else study.law
    return find_law(name, **dict(study.law_options))


def check_law(study: Study) -> None:
    """Refuse a law without its fibres, and settings for parameters that it does not have."""
    law = study_law(study)
    if law.needs_fibres and not study.fibres.given:
        raise InputError(
            f"The law {law.name} needs fibres, but the study has none; give [fibres] an array, a"
            " file or a rule, or choose an isotropic law."
        )
    stresses = [parameter.name for parameter in law.parameters if parameter.is_stress]
    for name, settings in study.parameters.items():
        if name not in law.names:
            meant = nearest(name, law.names)
            cure = f"did you mean '{meant}'?" if meant else f"choose from {', '.join(law.names)}."
            raise InputError(f"The law {law.name} has no parameter '{name}'; {cure}")
        if settings.unit and name not in stresses:
            raise InputError(f"The parameter '{name}' is a pure number; remove its unit.")
