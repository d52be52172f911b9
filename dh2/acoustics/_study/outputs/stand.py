"""What the outputs that go round a loudspeaker have in common."""

from dh2._errors import InputError
from dh2.acoustics._results.spinorama import Stand
from dh2.acoustics._study.keys import Direction, Point, Positive, Table
from dh2.acoustics._study.scene import Scene


class StandTable(Table):
    front: Direction
    up: Direction
    centre: Point = [0.0, 0.0, 0.0]
    distance: Positive = 2.0

    def stand(self, key: str, scene: Scene) -> Stand:
        scene.check_sounds()
        if scene.model.mesh.dimension != 3:
            raise InputError(f"`{key}` needs a mesh in 3D. In 2D, use `polar`.")
        try:
            return Stand.of(self.front, self.up, self.centre, self.distance)
        except InputError as error:
            raise InputError(f"In `{key}`, {error}") from None
