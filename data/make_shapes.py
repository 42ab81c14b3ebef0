"""Write the small meshes in this folder: python data/make_shapes.py"""

from pathlib import Path

import trimesh

from manifoldfp import shapes

SHAPES = {"sphere": shapes.sphere(3), "torus": shapes.torus(24), "dumbbell": shapes.dumbbell(32)}

if __name__ == "__main__":
    for name, (vertices, faces) in SHAPES.items():
        mesh = trimesh.Trimesh(vertices, faces, process=False)
        mesh.export(Path(__file__).with_name(f"{name}.obj"), digits=7, header=None)
