"""A run of calls and faults on a World, all drawn from one seed, with the checks after each."""

from .run import Outcome, play
from .scene import FAULTS_PER_SEED, MECHANISMS, month, scene_of

__all__ = ["FAULTS_PER_SEED", "MECHANISMS", "Outcome", "month", "play", "scene_of"]
