// The span of time that all plots show: it runs with the host's clock, or stands still.

const DEFAULT_SPAN = 10;
// The right edge runs this far behind, so that samples are there before it reaches them.
const LAG = 0.1;

class Timeline {
  span = DEFAULT_SPAN;
  end = 0;
  // While paused, the time at which it was.
  pausedAt = null;
  // Where the pointer is across a plot, from 0 to 1, or null.
  cursor = null;
  offset = null;
  heard = 0;

  // `onPause(isPaused)` lets the plots hold on to what they show.
  constructor(onPause) {
    this.onPause = onPause;
    byId('pause').onclick = () => this.setPaused(!this.isPaused);
    byId('zoom-in').onclick = () => this.zoom(0.5);
    byId('zoom-out').onclick = () => this.zoom(2);
    addEventListener('keydown', event => {
      const id = {' ': 'pause', '+': 'zoom-in', '=': 'zoom-in', '-': 'zoom-out'}[event.key];
      if (!id || event.ctrlKey || event.metaKey || event.key === ' ' && event.target !== document.body) return;
      event.preventDefault();
      byId(id).click();
    });
    this.zoom(1);
  }

  get isPaused() {
    return this.pausedAt !== null;
  }

  // Events are only ever late, so the earliest is the best clue to the host's clock.
  hear(now) {
    const offset = now - performance.now() / 1000;
    this.offset = Math.max(offset, (this.offset ?? offset) - 0.0002);
    this.heard = now;
  }

  advance() {
    if (this.isPaused || this.offset === null) return;
    this.end = Math.min(performance.now() / 1000 + this.offset - LAG, this.heard + LAG);
  }

  setPaused(isPaused) {
    if (isPaused === this.isPaused) return;
    this.pausedAt = isPaused ? this.end : null;
    byId('pause').textContent = isPaused ? 'Resume' : 'Pause';
    byId('pause').classList.toggle('paused', isPaused);
    this.onPause(isPaused);
  }

  // While paused, the time at the fraction `about` of the width stays where it is.
  zoom(factor, about = 0.5) {
    const span = clamp(this.span * factor, 0.005, 120);
    if (this.isPaused) this.end = Math.min(this.pausedAt, this.end + (span - this.span) * (1 - about));
    this.span = span;
    byId('span').textContent = formatDuration(span);
  }

  pan(fraction) {
    this.setPaused(true);
    this.end = Math.min(this.pausedAt, this.end - fraction * this.span);
  }

  reset() {
    this.setPaused(false);
    this.zoom(DEFAULT_SPAN / this.span);
  }
}
