// Takes the host's events, draws each frame, and sends Stop.

const SILENCE_MS = 3000, RETRY_MS = 1000, LABELS_MS = 100, STOP_QUEUED_MS = 50, STOP_PATIENCE_MS = 2000;

const targets = [], arms = [], plots = new Map();
const timeline = new Timeline(isPaused => plots.forEach(plot => plot.hold(isPaused)));
let events = null, pendingStop = null, impatience = null, heardAt = performance.now(), labelledAt = 0;

function showBanner(id, text) {
  setText(byId(id), text);
  byId(id).hidden = !text;
}

function showPlots(descriptions) {
  for (const [id, plot] of plots) {
    if (descriptions.some(description => description.id === id)) continue;
    plot.card.remove();
    plots.delete(id);
  }
  for (const description of descriptions) {
    if (!plots.has(description.id)) plots.set(description.id, new Plot(timeline));
    plots.get(description.id).show(description);
  }
  byId('no-plots').hidden = plots.size > 0;
}

function receive(event) {
  timeline.hear(event.now);
  if (event.targets) {
    showEach(targets, event.targets, TargetView);
    byId('stop').disabled = event.targets.every(target => target.state === 'closed');
    document.title = [...event.targets.map(target => target.state), 'reus'].join(' · ');
  }
  if (event.arms) showEach(arms, event.arms, ArmView);
  event.poses?.forEach((values, index) => arms[index].pose(values));
  if (event.plots) showPlots(event.plots);
  for (const [id, rows] of Object.entries(event.samples)) {
    const {history} = plots.get(Number(id)), newest = history.times[history.length - 1], width = 1 + history.lines.length;
    // Each new connection starts with the recent past, some of which may be here already.
    let known = 0;
    while (rows[known] < newest) known += width;
    history.add(known ? rows.slice(known) : rows);
  }
}

function listen() {
  events?.close();
  events = null;
  // A tab out of sight gives up its connection, since the host and the browser allow only a few.
  if (document.hidden) return;
  const source = events = new EventSource(`events${location.search}`);
  source.onmessage = message => {
    heardAt = performance.now();
    receive(JSON.parse(message.data));
  };
  source.onerror = () => {
    source.close();
    setTimeout(() => source === events && listen(), RETRY_MS);
  };
}

// What was last heard must not pass for the present.
function checkLink() {
  const isLost = performance.now() - heardAt > SILENCE_MS && !document.hidden;
  const wasLost = document.body.classList.contains('offline');
  document.body.classList.toggle('offline', isLost);
  showBanner('link-failure', isLost ? 'No news from reus: it has ended or is suspended, or five other pages are in view.' : '');
  // A fresh connection is told everything, and not only what has changed.
  if (wasLost && !isLost) listen();
  if (!isLost) return;
  targets.forEach(view => view.show({state: 'unknown'}));
  byId('stop').disabled = false;
  document.title = 'reus';
}

// A browser queues a request while six connections to the server are in use, so a press frees those that it can.
async function stop() {
  const warn = cause => showBanner('stop-failure', `The stop is not confirmed (${cause}). Use the emergency stop.`);
  // The host goes on with an earlier stop, though nobody waits for its answer.
  pendingStop?.abort();
  const {signal} = pendingStop = new AbortController();
  const yielding = setTimeout(listen, STOP_QUEUED_MS);
  // More presses must not put the warning off.
  impatience ??= setTimeout(() => warn('no answer yet'), STOP_PATIENCE_MS);
  byId('stop').classList.add('busy');
  try {
    const {failures} = await (await fetch(`stop${location.search}`, {method: 'POST', priority: 'high', signal})).json();
    if (failures.length) warn(failures.join('; ')); else showBanner('stop-failure', '');
  } catch {
    if (!signal.aborted) warn('reus cannot be reached');
  }
  clearTimeout(yielding);
  if (signal.aborted) return;
  clearTimeout(impatience);
  impatience = null;
  byId('stop').classList.remove('busy');
}

function frame(time) {
  requestAnimationFrame(frame);
  timeline.advance();
  const views = [...arms, ...plots.values()];
  if (time - labelledAt > LABELS_MS) {
    labelledAt = time;
    views.forEach(view => view.writeLabels(targets.length > 1));
  }
  views.forEach(view => view.draw());
}

// It acts on the press, since a hurried hand may slip off before the release. A key's click has no detail.
byId('stop').onpointerdown = event => event.button === 0 && !event.target.disabled && stop();
byId('stop').onclick = event => event.detail === 0 && stop();
document.addEventListener('visibilitychange', () => {
  heardAt = performance.now();
  document.title = 'reus';
  listen();
});
setInterval(checkLink, 250);
listen();
requestAnimationFrame(frame);
