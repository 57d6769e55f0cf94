// Vectors, a camera, and cylinders, which are ray-cast onto a plain canvas so that no GPU is needed.

const plus = (a, b, times = 1) => [a[0] + b[0] * times, a[1] + b[1] * times, a[2] + b[2] * times];
const minus = (a, b) => plus(a, b, -1);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const norm = a => Math.hypot(...a);
const ORIGIN = [0, 0, 0], AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const unit = a => norm(a) > 0 ? plus(ORIGIN, a, 1 / norm(a)) : AXES[2];

// A vector given in the frame whose x, y and z axes are `axes`.
const inFrame = (axes, local) => axes.reduce((sum, axis, index) => plus(sum, axis, local[index]), ORIGIN);

function turn(vector, axis, angle) {
  const along = plus(ORIGIN, axis, dot(axis, vector));
  return plus(plus(along, minus(vector, along), Math.cos(angle)), cross(axis, vector), Math.sin(angle));
}

class Camera {
  constructor({centre, yaw, pitch, distance}, width, height) {
    this.back = [Math.cos(pitch) * Math.cos(yaw), Math.cos(pitch) * Math.sin(yaw), Math.sin(pitch)];
    this.right = [-Math.sin(yaw), Math.cos(yaw), 0];
    this.up = cross(this.back, this.right);
    this.eye = plus(centre, this.back, distance);
    Object.assign(this, {width, height, near: distance / 50, focal: 2.2 * Math.min(width, height)});
  }

  depth(point) {
    return dot(minus(this.eye, point), this.back);
  }

  // A direction as the camera sees it: rightwards, downwards and away.
  see(vector) {
    return [dot(vector, this.right), -dot(vector, this.up), -dot(vector, this.back)];
  }

  project(point) {
    const ray = minus(point, this.eye), scale = this.focal / Math.max(this.near, this.depth(point));
    return [this.width / 2 + dot(ray, this.right) * scale, this.height / 2 - dot(ray, this.up) * scale];
  }

  stroke(pen, points, colour, width) {
    pen.beginPath();
    for (const point of points) if (this.depth(point) > this.near) pen.lineTo(...this.project(point));
    [pen.strokeStyle, pen.lineWidth] = [colour, width];
    pen.stroke();
  }
}

// Rays for each frame. A small picture gets several to a pixel, and a large one is coarser.
const RAY_BUDGET = 300000;
// Towards the light, and halfway from there to the eye, as the camera sees them.
const LIGHT = unit([-0.45, -0.7, -0.6]), GLINT = unit(plus(LIGHT, [0, 0, -1]));

class Scene {
  cylinders = [];
  static layer = document.createElement('canvas');
  static colours = new Uint8ClampedArray();
  static depths = new Float32Array();

  constructor(camera) {
    this.camera = camera;
  }

  addCylinder(start, end, radius, colour) {
    const {camera} = this, [first, second] = [start, end].map(point => camera.project(point));
    const depth = Math.min(camera.depth(start), camera.depth(end)) - radius, length = norm(minus(end, start));
    if (!(depth > camera.near && length > 0)) return;
    const margin = 1.1 * radius * camera.focal / depth + 1, size = [camera.width, camera.height];
    const from = size.map((most, index) => clamp(Math.min(first[index], second[index]) - margin, 0, most));
    const to = size.map((most, index) => clamp(Math.max(first[index], second[index]) + margin, 0, most));
    const eye = camera.see(minus(camera.eye, start)), axis = camera.see(unit(minus(end, start)));
    this.cylinders.push({eye, axis, length, radius, colour, from, to});
  }

  draw(pen) {
    const {cylinders} = this, {layer} = Scene;
    const area = cylinders.reduce((sum, {from, to}) => sum + (to[0] - from[0]) * (to[1] - from[1]), 0);
    if (area < 1) return;
    const scale = Math.min(2, Math.sqrt(RAY_BUDGET / area));
    const [left, top] = [0, 1].map(index => Math.floor(scale * Math.min(...cylinders.map(({from}) => from[index]))));
    const [right, bottom] = [0, 1].map(index => Math.ceil(scale * Math.max(...cylinders.map(({to}) => to[index]))));
    const width = right - left, height = bottom - top, count = width * height;
    if (Scene.depths.length < count) {
      [Scene.colours, Scene.depths] = [new Uint8ClampedArray(8 * count), new Float32Array(2 * count)];
    }
    const colours = Scene.colours.subarray(0, 4 * count).fill(0), depths = Scene.depths.fill(Infinity, 0, count);
    cylinders.forEach(cylinder => this.cast(cylinder, {scale, left, top, width, colours, depths}));
    [layer.width, layer.height] = [width, height];
    layer.getContext('2d').putImageData(new ImageData(colours, width, height), 0, 0);
    pen.drawImage(layer, left / scale, top / scale, width / scale, height / scale);
  }

  // The ray through a pixel is t * (u, v, 1). It meets the endless cylinder where a t² + 2 b t + c = 0.
  cast({eye, axis, length, radius, colour, from, to}, {scale, left, top, width, colours, depths}) {
    const [ex, ey, ez] = eye, [ax, ay, az] = axis, [red, green, blue] = colour, {camera} = this;
    const eyeAlong = dot(eye, axis), c = dot(eye, eye) - eyeAlong ** 2 - radius ** 2, step = 1 / (scale * camera.focal);
    for (let row = Math.floor(from[1] * scale); row < to[1] * scale; row++) {
      const v = (row + 0.5 - camera.height * scale / 2) * step;
      for (let column = Math.floor(from[0] * scale); column < to[0] * scale; column++) {
        const u = (column + 0.5 - camera.width * scale / 2) * step, rayAlong = u * ax + v * ay + az;
        const a = u * u + v * v + 1 - rayAlong * rayAlong, b = u * ex + v * ey + ez - rayAlong * eyeAlong;
        if (b * b < a * c) continue;
        const root = Math.sqrt(b * b - a * c);
        let t = (-b - root) / a;
        const along = eyeAlong + t * rayAlong, cap = along < 0 ? -1 : along > length ? 1 : 0;
        if (cap) t = ((cap > 0 ? length : 0) - eyeAlong) / rayAlong;
        const pixel = (row - top) * width + column - left;
        if (cap && Math.abs(b + a * t) > root || !(t < depths[pixel])) continue;
        const nx = cap ? cap * ax : (ex + t * u - along * ax) / radius;
        const ny = cap ? cap * ay : (ey + t * v - along * ay) / radius;
        const nz = cap ? cap * az : (ez + t - along * az) / radius;
        const lit = 0.6 + 0.38 * (nx * LIGHT[0] + ny * LIGHT[1] + nz * LIGHT[2]);
        const facing = Math.max(0, 8 * (nx * GLINT[0] + ny * GLINT[1] + nz * GLINT[2]) - 7), glint = 45 * facing * facing;
        depths[pixel] = t;
        colours[4 * pixel] = red * lit + glint;
        colours[4 * pixel + 1] = green * lit + glint;
        colours[4 * pixel + 2] = blue * lit + glint;
        colours[4 * pixel + 3] = 255;
      }
    }
  }
}
