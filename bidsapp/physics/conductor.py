"""A head as a volume conductor, solved once for one kind of sensors."""

from dataclasses import dataclass

import numpy as np

from bidsapp.anatomy.meshes import Surface
from bidsapp.physics.coils import Coils
from bidsapp.physics.forward import eeg_transfer, gain_through, meg_transfer


@dataclass(frozen=True)
class Conductor:
    """Layers of tissue and the sensors around them, in metres in the MRI's frame.

    Parameters
    ----------
    layers : list of Surface
        The inner skull for MEG; for EEG also the outer skull and the scalp.
    conductivities : list of float
        Inside each layer, in S/m.
    sensors : Coils or ndarray, shape (n_electrodes, 3)
        MEG's coils, or EEG's electrodes.
    """

    layers: list[Surface]
    conductivities: list[float]
    sensors: Coils | np.ndarray

    def arrays(self) -> list[np.ndarray]:
        """All that its gains depend on, for a checksum."""
        own = self.sensors
        sensors = (
            [own.points, own.normals, own.weights.data, own.to_channels]
            if isinstance(own, Coils)
            else [own]
        )
        meshes = [part for layer in self.layers for part in (layer.points, layer.triangles)]
        return [*sensors, *meshes, np.array(self.conductivities)]

    def solve(self) -> np.ndarray:
        """The BEM's transfer matrix (sensors x vertices of all layers), in single precision."""
        if isinstance(self.sensors, Coils):
            return meg_transfer(self.sensors, self.layers[0], self.conductivities[0]).astype("f4")
        return eeg_transfer(self.sensors, self.layers, self.conductivities).astype("f4")

    def gain_at(self, points: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        """The fields of unit dipoles, before any projector or reference.

        Parameters
        ----------
        points : ndarray, shape (n_points, 3)
            Inside the skull.
        transfer : ndarray
            The result of :meth:`solve`.

        Returns
        -------
        ndarray, shape (n_sensors, n_points, 3)
            In T, T/m or V per A m, in single precision.
        """
        coils = self.sensors if isinstance(self.sensors, Coils) else None
        return gain_through(transfer, self.layers, points, coils).astype("f4")
