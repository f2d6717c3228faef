"""`Model`, and the ready-made systems."""

from oscred.models._model import Model, Riccati
from oscred.models._oscillators import Bistable, Josephson, KuramotoSakaguchi

__all__ = ["Bistable", "Josephson", "KuramotoSakaguchi", "Model", "Riccati"]
