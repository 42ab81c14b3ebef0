"""Simulate alanine dipeptide with OpenMM, and write data/alanine: a topology and four runs.

Amber ff99SB-ILDN in implicit water (OBC), Langevin dynamics at 300 K. Only heavy atoms are saved.
Needs: pip install openmm mdtraj. It takes about ten minutes on one core.
"""

from pathlib import Path

import mdtraj
import numpy as np
import openmm
from openmm import app, unit

RUNS, FRAMES = 4, 3000
TEMPERATURE = 300 * unit.kelvin
FRICTION = 10 / unit.picosecond
STEP, STEPS_PER_FRAME = 2 * unit.femtosecond, 500  # a frame every picosecond
WARM_UP_FRAMES = 50

# Residue, name, then three earlier atoms with the bond (nm), angle and dihedral (degrees) to them.
HEAVY_ATOMS = (
    ("ACE", "CH3"),
    ("ACE", "C"),
    ("ACE", "O"),
    ("ALA", "N", 1, 0, 2, 0.133, 116, 180),
    ("ALA", "CA", 3, 1, 0, 0.146, 122, 180),
    ("ALA", "C", 4, 3, 1, 0.152, 111, -80),
    ("ALA", "CB", 4, 3, 1, 0.153, 110, 157),  # φ − 123°, for L-alanine
    ("ALA", "O", 5, 4, 3, 0.123, 121, -30),
    ("NME", "N", 5, 4, 3, 0.133, 116, 150),
    ("NME", "C", 8, 5, 4, 0.146, 122, 180),
)
BONDS = ((0, 1), (1, 2), (1, 3), (3, 4), (4, 5), (4, 6), (5, 7), (5, 8), (8, 9))


def place(bonded, second, third, length, angle, dihedral):
    axis = (bonded - second) / np.linalg.norm(bonded - second)
    normal = np.cross(second - third, axis)
    normal /= np.linalg.norm(normal)
    angle, dihedral = np.radians([angle, dihedral])
    across = np.cos(dihedral) * np.cross(normal, axis) + np.sin(dihedral) * normal
    return bonded + length * (np.sin(angle) * across - np.cos(angle) * axis)


def molecule():
    topology, atoms, residues = app.Topology(), [], {}
    chain = topology.addChain()
    positions = [np.zeros(3), np.array([0.152, 0, 0]), np.array([0.215, 0.105, 0])]
    for residue, name, *geometry in HEAVY_ATOMS:
        if residue not in residues:
            residues[residue] = topology.addResidue(residue, chain)
        atoms.append(topology.addAtom(name, app.Element.getBySymbol(name[0]), residues[residue]))
        if geometry:
            positions.append(place(*(positions[k] for k in geometry[:3]), *geometry[3:]))
    for a, b in BONDS:
        topology.addBond(atoms[a], atoms[b])
    model = app.Modeller(topology, [openmm.Vec3(*p) for p in positions] * unit.nanometer)
    model.addHydrogens()
    return model


def simulate(model, seed):
    force_field = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    system = force_field.createSystem(model.topology, constraints=app.HBonds)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, FRICTION, STEP)
    integrator.setRandomNumberSeed(seed)
    platform = openmm.Platform.getPlatformByName("Reference")  # the quickest for 22 atoms
    simulation = app.Simulation(model.topology, system, integrator, platform)
    simulation.context.setPositions(model.positions)
    simulation.minimizeEnergy()
    frames = []
    for _ in range(WARM_UP_FRAMES + FRAMES):
        simulation.step(STEPS_PER_FRAME)
        state = simulation.context.getState(getPositions=True)
        frames.append(state.getPositions(asNumpy=True).value_in_unit(unit.nanometer))
    topology = mdtraj.Topology.from_openmm(model.topology)
    run = mdtraj.Trajectory(frames[WARM_UP_FRAMES:], topology, time=np.arange(FRAMES))
    return run.atom_slice(topology.select("element != H")).center_coordinates()


if __name__ == "__main__":
    folder, model = Path(__file__).parent / "alanine", molecule()
    folder.mkdir(exist_ok=True)
    for number in range(1, RUNS + 1):
        run = simulate(model, number)
        run.save_xtc(str(folder / f"run{number}.xtc"))
    run[0].save_pdb(str(folder / "alanine.pdb"))
