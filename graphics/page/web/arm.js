// An arm in 3-D, with a camera that orbits it. Lengths are in millimetres, and z is up.

const LINK_COLOUR = [222, 229, 238], BASE_COLOUR = [104, 118, 138];
const JOINT_COLOURS = {revolute: [255, 160, 56], prismatic: [84, 176, 255]};
const AXIS_COLOURS = ['#ff6b6b', '#52d19a', '#5cb3ff'];
const TRAIL_POINTS = 240;

const isDriven = joint => joint.kind !== 'fixed' && !joint.mimic;

// Where each joint is in the world. A slide moves `position` away from `seat`.
function placeJoints(chain, values) {
  let position = ORIGIN, axes = AXES, moving = 0;
  return chain.map(joint => {
    const seat = position = plus(position, inFrame(axes, joint.position));
    axes = [0, 1, 2].map(column => inFrame(axes, [0, 3, 6].map(row => joint.rotation[row + column])));
    const axis = unit(inFrame(axes, joint.axis));
    const [leader, multiplier, bias, included] = joint.mimic ?? [isDriven(joint) ? moving++ : -1, 1, 0, 0];
    const value = (values[leader] ?? 0) * multiplier + bias - included;
    if (joint.kind === 'revolute') axes = axes.map(vector => turn(vector, axis, value));
    if (joint.kind === 'prismatic') position = plus(position, axis, value);
    return {kind: joint.kind, seat, position, axes, axis};
  });
}

class ArmView {
  trail = [];
  values = [];

  constructor() {
    this.card = fromTemplate('arm', byId('arms'));
    const surface = this.surface = new Surface(this.card.querySelector('canvas'));
    surface.onDrag((dx, dy, event) => this.moveCamera(orbit => {
      if (event.shiftKey || event.buttons > 1) {
        const {right, up, focal} = new Camera(orbit, surface.width, surface.height), scale = orbit.distance / focal;
        orbit.centre = plus(plus(orbit.centre, right, -dx * scale), up, dy * scale);
      } else {
        orbit.yaw -= dx / 130;
        orbit.pitch = clamp(orbit.pitch + dy / 130, -1.55, 1.55);
      }
    }));
    surface.onWheel(factor => this.moveCamera(orbit => {
      orbit.distance = clamp(orbit.distance * factor, this.reach / 2, this.reach * 20);
    }));
    surface.canvas.ondblclick = () => this.resetCamera();
    surface.canvas.oncontextmenu = event => event.preventDefault();
  }

  remove() {
    this.card.remove();
  }

  moveCamera(change) {
    change(this.orbit);
    this.surface.isStale = true;
  }

  resetCamera() {
    const centre = plus(this.foot, [0.12, 0, 0.36], this.reach);
    this.orbit = {centre, yaw: -0.95, pitch: 0.36, distance: this.reach * 2.5};
    this.surface.isStale = true;
  }

  show({name, measured, chain, trouble}) {
    const note = this.card.querySelector('.note'), list = this.card.querySelector('.joints');
    setText(this.card.querySelector('h2'), name);
    setText(note, trouble ? `out of date: ${trouble}` : measured ? 'measured' : 'model only');
    note.classList.toggle('warn', Boolean(trouble));
    list.replaceChildren();
    this.readouts = chain.filter(isDriven).map(({name, kind}) => {
      const entry = append(list, 'div');
      append(entry, 'dt', name).title = name;
      return {kind, element: append(entry, 'dd')};
    });
    this.chain = chain;
    // A first joint close above the floor stands on it. Any other is taken to be mounted where it is.
    const [x, y, z] = chain[0]?.position ?? ORIGIN;
    this.length = chain.slice(1).reduce((sum, joint) => sum + norm(joint.position), 0) || 200;
    this.foot = [x, y, z >= 0 && z < this.length ? 0 : z];
    this.pose(this.values);
  }

  pose(values) {
    this.values = values;
    this.joints = placeJoints(this.chain, values);
    const tool = this.joints.at(-1)?.position ?? ORIGIN;
    const slides = this.joints.reduce((sum, joint) => sum + norm(minus(joint.position, joint.seat)), 0);
    const reach = this.length + (this.chain[0]?.position[2] ?? 0) - this.foot[2] + slides;
    if (!(reach < this.reach * 1.3)) {
      this.reach = reach;
      this.resetCamera();
    }
    if (!this.trail.length || norm(minus(tool, this.trail.at(-1))) > this.reach / 400) this.trail.push(tool);
    if (this.trail.length > TRAIL_POINTS) this.trail.shift();
    this.surface.isStale = true;
  }

  writeLabels() {
    const tenths = value => (Math.round(value * 10) / 10 + 0).toFixed(1);
    this.readouts.forEach(({kind, element}, index) => {
      const value = this.values[index] ?? 0;
      setText(element, kind === 'revolute' ? `${tenths(value * 180 / Math.PI)}°` : `${tenths(value)} mm`);
    });
    const tool = this.joints.at(-1)?.position ?? ORIGIN;
    setText(this.card.querySelector('.tool'), `tool ${tool.map(part => tenths(part).padStart(6)).join(' ')} mm`);
  }

  draw() {
    const pen = this.surface.begin();
    if (!pen) return;
    const camera = new Camera(this.orbit, this.surface.width, this.surface.height);
    pen.lineCap = pen.lineJoin = 'round';
    this.drawFloor(pen, camera);
    this.solids(camera).draw(pen);
    for (let start = 0; start < this.trail.length; start += 8) {
      const strength = 0.8 * (1 - (this.trail.length - start) / (TRAIL_POINTS + 8));
      camera.stroke(pen, this.trail.slice(start, start + 9), `rgb(79 214 221 / ${strength})`, 1.5);
    }
    const tool = this.joints.at(-1);
    tool?.axes.forEach((axis, index) => {
      camera.stroke(pen, [tool.position, plus(tool.position, axis, this.reach / 14)], AXIS_COLOURS[index], 2);
    });
  }

  drawFloor(pen, camera) {
    const {foot, reach} = this, step = roundStep(reach / 10), count = Math.ceil(reach / step);
    for (let index = 1 - count; index < count; index++) {
      // Each line ends on a circle.
      const half = Math.sqrt(count ** 2 - index ** 2) * step;
      for (const [along, across] of [[AXES[0], AXES[1]], [AXES[1], AXES[0]]]) {
        const points = [-1, -0.5, 0, 0.5, 1].map(part => plus(plus(foot, across, index * step), along, part * half));
        camera.stroke(pen, points, '#27313e', 1);
      }
    }
    const shadow = [foot, ...this.joints.map(({position: [x, y]}) => [x, y, foot[2]])];
    camera.stroke(pen, shadow, 'rgb(0 0 0 / 0.35)', reach / 16 * camera.focal / this.orbit.distance);
    ['x', 'y'].forEach((name, index) => {
      const tip = plus(foot, AXES[index], reach * 0.45);
      camera.stroke(pen, [foot, tip], `${AXIS_COLOURS[index]}90`, 1.5);
      [pen.fillStyle, pen.textAlign] = [AXIS_COLOURS[index], 'center'];
      pen.fillText(name, ...camera.project(plus(tip, AXES[index], reach * 0.04)));
    });
    [pen.fillStyle, pen.textAlign] = ['#8d9aab', 'right'];
    pen.fillText(`grid ${step} mm`, camera.width - 12, 14);
  }

  solids(camera) {
    const scene = new Scene(camera), thickness = this.reach / 32;
    let last = this.foot;
    scene.addCylinder(last, plus(last, AXES[2], thickness * 0.7), thickness * 2.6, BASE_COLOUR);
    this.joints.forEach(({kind, seat, position, axis}, index) => {
      const radius = thickness * (1.1 - 0.7 * index / this.joints.length), size = radius * 1.3;
      scene.addCylinder(last, seat, radius * 0.9, LINK_COLOUR);
      last = position;
      if (kind === 'fixed') return;
      scene.addCylinder(plus(seat, axis, -size), plus(seat, axis, size), size, JOINT_COLOURS[kind]);
      if (kind === 'prismatic') scene.addCylinder(seat, position, radius * 0.6, BASE_COLOUR);
      else scene.addCylinder(plus(seat, axis, -size * 1.12), plus(seat, axis, size * 1.12), size * 0.5, BASE_COLOUR);
    });
    return scene;
  }
}
