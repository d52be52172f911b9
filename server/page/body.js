// Draws a mesh, coloured by its parts, with a depth buffer of its own: that needs no WebGL, and bears large meshes.
const PALETTE = [[230, 126, 34], [52, 130, 200], [70, 165, 95], [200, 70, 80], [140, 105, 190], [215, 185, 50], [40, 175, 185]];
const REST = [190, 196, 202], AXES = "xyz";

export const colourOf = part => (part < 0 ? REST : PALETTE[part % PALETTE.length]);

export function bounds(vertices) {
  const low = [...vertices[0]], high = [...vertices[0]];
  for (const vertex of vertices)
    vertex.forEach((x, axis) => ((low[axis] = Math.min(low[axis], x)), (high[axis] = Math.max(high[axis], x))));
  return { centre: low.map((x, axis) => (x + high[axis]) / 2), sides: low.map((x, axis) => high[axis] - x) };
}

// Rows to the right, upwards, and towards the viewer.
function frame(turn, tilt) {
  const [c, s, u, v] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
  return [[c, s, 0], [-s * v, c * v, u], [s * u, -c * u, v]];
}

function fill(image, depths, [a, b, c], colour) {
  const [ux, uy, uz, vx, vy, vz] = [b[0] - a[0], b[1] - a[1], b[2] - a[2], c[0] - a[0], c[1] - a[1], c[2] - a[2]];
  const [nx, ny, area] = [uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx];
  const light = 0.45 + (0.6 * Math.abs(-0.3 * nx - 0.4 * ny + 0.87 * area)) / Math.hypot(nx, ny, area);
  const right = Math.min(Math.max(a[0], b[0], c[0]), image.width - 1), bottom = Math.min(Math.max(a[1], b[1], c[1]), image.height - 1);
  for (let y = Math.max(Math.ceil(Math.min(a[1], b[1], c[1])), 0); y <= bottom; ++y)
    for (let x = Math.max(Math.ceil(Math.min(a[0], b[0], c[0])), 0); x <= right; ++x) {
      const s = ((x - a[0]) * vy - (y - a[1]) * vx) / area, t = ((y - a[1]) * ux - (x - a[0]) * uy) / area;
      const at = y * image.width + x, depth = a[2] + s * uz + t * vz;
      if (!(s >= -1e-9 && t >= -1e-9 && s + t <= 1 + 1e-9 && depth > depths[at])) continue;
      depths[at] = depth;
      image.data.set([colour[0] * light, colour[1] * light, colour[2] * light, 255], 4 * at);
    }
}

function line(pen, from, to, colour, width) {
  Object.assign(pen, { strokeStyle: `rgb(${colour})`, lineWidth: width });
  pen.beginPath(), pen.moveTo(from[0], from[1]), pen.lineTo(to[0], to[1]), pen.stroke();
}

export function show(canvas, mesh) {
  const cells = mesh.triangles ?? mesh.segments, { centre, sides } = bounds(mesh.vertices), pen = canvas.getContext("2d");
  const partOf = new Int32Array(cells.length).fill(-1), zoom = (0.95 * canvas.height) / Math.hypot(...sides);
  const largestFirst = Object.values(mesh.parts ?? {}).map((members, part) => ({ members, part }));
  largestFirst.sort((a, b) => b.members.length - a.members.length);
  for (const { members, part } of largestFirst) for (const member of members) partOf[member] = part;
  let [turn, tilt] = mesh.triangles ? [2.1, 0.5] : [0, Math.PI / 2], waiting = false;

  function draw() {
    const rows = frame(turn, tilt), along = (row, vertex) => vertex.reduce((sum, x, k) => sum + (x - centre[k]) * row[k], 0) * zoom;
    const seen = mesh.vertices.map(v => [canvas.width / 2 + along(rows[0], v), canvas.height / 2 - along(rows[1], v), along(rows[2], v)]);
    const image = pen.createImageData(canvas.width, canvas.height), depths = new Float32Array(image.data.length / 4).fill(-Infinity);
    mesh.triangles?.forEach((cell, e) => fill(image, depths, cell.map(k => seen[k]), colourOf(partOf[e])));
    pen.putImageData(image, 0, 0);
    mesh.segments?.forEach(([a, b], e) => line(pen, seen[a], seen[b], colourOf(partOf[e]), 3));
    pen.font = "14px sans-serif";
    centre.forEach((_, k) => {
      const at = length => [45 + length * rows[0][k], canvas.height - 45 - length * rows[1][k]];
      line(pen, at(0), at(28), [60, 70, 80], 1.5);
      pen.fillText(AXES[k], at(38)[0] - 4, at(38)[1] + 4);
    });
    waiting = false;
  }

  canvas.onpointermove = event => {
    if (!event.buttons || !mesh.triangles) return;
    turn -= event.movementX / 100, tilt += event.movementY / 100;
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  };
  canvas.hidden = false;
  draw();
}
