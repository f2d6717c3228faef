"""`Model`, and the ready-made systems."""

from oscred.models._model import Model
from oscred.models._networks import BimodalKuramoto, KuramotoNetwork, TwoPopulations
from oscred.models._neurons import QIF, Pulse
from oscred.models._oscillators import Bistable, ForcedKuramoto, Josephson, KuramotoSakaguchi
from oscred.models._riccati import Riccati

__all__ = [
    "QIF",
    "BimodalKuramoto",
    "Bistable",
    "ForcedKuramoto",
    "Josephson",
    "KuramotoNetwork",
    "KuramotoSakaguchi",
    "Model",
    "Pulse",
    "Riccati",
    "TwoPopulations",
]
