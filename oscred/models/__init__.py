"""`Model`, and the ready-made systems."""

from oscred.models._model import Model
from oscred.models._neurons import Neurons
from oscred.models._riccati import Riccati
from oscred.models.ready._networks import (
    BimodalKuramoto,
    KuramotoNetwork,
    QIFNetwork,
    QIFRing,
    Ring,
    TwoPopulations,
)
from oscred.models.ready._oscillators import (
    Bistable,
    DelayedKuramoto,
    ForcedKuramoto,
    Josephson,
    KuramotoSakaguchi,
    LoadedJosephson,
    NonlinearKuramoto,
    Winfree,
)
from oscred.models.ready._spiking import (
    QIF,
    DepressingQIF,
    ExcitatoryInhibitory,
    SynapticQIF,
    ThetaNeurons,
)
from oscred.models.stimuli._shapes import Biphasic, Pulse, Sinusoid, Waveform
from oscred.models.stimuli._stimulus import Stimulus, Train

__all__ = [
    "QIF",
    "BimodalKuramoto",
    "Biphasic",
    "Bistable",
    "DelayedKuramoto",
    "DepressingQIF",
    "ExcitatoryInhibitory",
    "ForcedKuramoto",
    "Josephson",
    "KuramotoNetwork",
    "KuramotoSakaguchi",
    "LoadedJosephson",
    "Model",
    "Neurons",
    "NonlinearKuramoto",
    "Pulse",
    "QIFNetwork",
    "QIFRing",
    "Riccati",
    "Ring",
    "Sinusoid",
    "Stimulus",
    "SynapticQIF",
    "ThetaNeurons",
    "Train",
    "TwoPopulations",
    "Waveform",
    "Winfree",
]
