"""The options that can change with each response, once the clusterings are made."""

from dataclasses import dataclass
from typing import Self

from .settings import check_choice, check_share, only_for_ensembles, only_for_nodewise

# The paper's, and the default of the public argument.
_GAMMA_MIN = 0.25


@dataclass(frozen=True)
class InferenceSettings:
    """The options that apply to the data."""

    noise_model: str
    gamma_min: float

    @classmethod
    def for_scores(cls, scores: str, noise_model: str, gamma_min: float) -> Self:
        """Fill in the paper's noise model, and refuse what the scores would ignore."""
        check_choice("noise_model", noise_model, ("auto", "ar1", "white"))
        check_share("gamma_min", gamma_min)
        if scores == "nodewise":
            return cls("ar1" if noise_model == "auto" else noise_model, gamma_min)
        if noise_model != "auto":
            raise only_for_nodewise("noise_model", noise_model)
        if gamma_min != _GAMMA_MIN:
            raise only_for_nodewise("gamma_min", gamma_min)
        return cls(noise_model, gamma_min)

    def check_count(self, n_clusterings: int) -> None:
        """Refuse a rule of aggregation that has nothing to aggregate."""
        if n_clusterings == 1 and self.gamma_min != _GAMMA_MIN:
            raise only_for_ensembles("gamma_min", self.gamma_min)
