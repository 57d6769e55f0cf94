// A target's state, and the table of its G tasks.

const STATE_WORDS = {
  idle: 'No connection is in control',
  closed: 'The connection was closed',
};

class TargetView {
  constructor() {
    this.badge = fromTemplate('state', byId('states'));
    this.card = fromTemplate('task-list', byId('task-lists'));
  }

  remove() {
    this.badge.remove();
    this.card.remove();
  }

  show({name = this.name, state, reason, inControl, roundTrip, tasks = [], taskCount}) {
    this.name = name;
    const part = selector => this.badge.querySelector(selector);
    const control = `${inControl ? 'This prompt' : 'Another connection'} is in control`;
    const warning = state === 'stop-failed' ? 'Use the emergency stop. ' : '';
    this.badge.dataset.state = state;
    setText(part('.state'), state.replace('-', ' '));
    setText(part('.reason'), warning + (reason ?? STATE_WORDS[state] ?? (state === 'armed' ? control : '')));
    setText(part('.facts'), roundTrip ? `${name} · round trip ${(roundTrip * 1000).toFixed(1)} ms` : name);

    this.card.hidden = tasks.length === 0;
    setText(this.card.querySelector('.note'), taskCount > tasks.length ? `${name} · ${tasks.length} of ${taskCount}` : name);
    const rows = tasks.flatMap(task => [taskCells(task), ...task.error ? [[{text: task.error, tone: 'bad'}]] : []]);
    fillTable(this.card.querySelector('tbody'), rows);
  }
}

function taskCells({id, name, state, cycles, overruns, lateness}) {
  return [
    {text: String(id)},
    {text: name},
    {text: state},
    {text: cycles.toLocaleString('en')},
    {text: overruns.toLocaleString('en'), tone: overruns > 0 ? 'warn' : ''},
    {text: cycles > 0 ? formatDuration(lateness) : '–'},
  ];
}

// Changes cells in place, so that an error's text can be selected while the counts run.
function fillTable(body, rows) {
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((cells, index) => {
    const row = body.rows[index] ?? body.insertRow();
    while (row.cells.length > cells.length) row.deleteCell(-1);
    cells.forEach(({text, tone = ''}, column) => {
      const cell = row.cells[column] ?? row.insertCell();
      setText(cell, text);
      [cell.className, cell.colSpan] = [tone, cells.length === 1 ? 6 : 1];
    });
  });
}
