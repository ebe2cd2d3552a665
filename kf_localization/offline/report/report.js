// The cursor and the controls. The plots call into `kfloc`, and it finds them by their names.
'use strict';
window.kfloc = (() => {
  const element = (id) => document.getElementById(id);
  const all = () => [...Bokeh.documents[0].all_models];
  const found = new Map();
  const model = (name) => {
    if (!found.has(name)) found.set(name, all().find((each) => each.name === name));
    return found.get(name);
  };
  const degrees = (angle) => (angle * 180 / Math.PI).toFixed(1);

  function rowAt(time) {
    const times = model('track').data.t;
    let [low, high] = [0, times.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (times[middle] < time) low = middle + 1; else high = middle;
    }
    return low;
  }

  function moveTo(wanted) {
    if (!Number.isFinite(wanted)) return;
    const time = Math.min(Math.max(wanted, 0), Number(element('slider').max));
    const {t, x, y, yaw, major, minor, angle} = model('track').data;
    const i = rowAt(time);
    model('cursor').location = element('slider').value = time;
    model('robot').data = {
      x: [x[i]], y: [y[i]], yaw: [yaw[i]], angle: [angle[i]],
      width: [2 * major[i]], height: [2 * minor[i]],
    };
    const pose = `x ${x[i].toFixed(2)} m, y ${y[i].toFixed(2)} m, heading ${degrees(yaw[i])} deg,` +
        ` within ${Number(major[i].toPrecision(2))} m (95 %)`;
    const known = time < t[0] - 0.5 ? 'the pose is not found yet' : pose;
    element('readout').textContent = `${time.toFixed(1)} s: ${known}`;
  }

  // Where the track crosses itself, only the time that is zoomed in on counts.
  function moveNear(east, north) {
    const {t, x, y} = model('track').data;
    const {start, end} = model('time');
    const distance = (i) => Math.hypot(x[i] - east, y[i] - north);
    let best = rowAt(start);
    for (let i = best, last = rowAt(end); i <= last; i++) {
      if (distance(i) < distance(best)) best = i;
    }
    moveTo(t[best]);
  }

  function showRange() {
    const {x, y} = model('track').data;
    const {start, end} = model('time');
    const isWhole = end - start > 0.99 * element('slider').max;
    const [first, last] = isWhole ? [0, 0] : [rowAt(start), rowAt(end) + 1];
    model('shown').data = {x: x.slice(first, last), y: y.slice(first, last)};
  }

  function zoom(middle, length) {
    const whole = Number(element('slider').max);
    const span = Math.min(Math.max(length, 1), whole);
    const start = Math.min(Math.max(middle - span / 2, 0), whole - span);
    model('time').setv({start, end: start + span});
  }

  function connect() {
    const range = model('time');
    const slider = Object.assign(element('slider'), {min: 0, max: range.end});
    const zoomBy = (factor) => zoom(Number(slider.value), factor * (range.end - range.start));
    slider.oninput = () => {
      moveTo(Number(slider.value));
      if (slider.value < range.start || slider.value > range.end) zoomBy(1);
    };
    element('zoom-in').onclick = () => zoomBy(0.4);
    element('zoom-out').onclick = () => zoomBy(2.5);
    element('whole').onclick = () => {
      all().filter((each) => each.reset?.emit).forEach((plot) => plot.reset.emit());
      zoom(0, Infinity);
    };
    for (const button of document.querySelectorAll('[data-start]')) {
      const [start, end] = [Number(button.dataset.start), Number(button.dataset.end)];
      button.onclick = () => {
        zoom((start + end) / 2, 1.5 * (end - start) + 20);
        moveTo(start);
        document.querySelector('main').scrollIntoView({block: 'start'});
        window.scrollBy(0, -element('controls').offsetHeight);
      };
    }
    for (const box of document.querySelectorAll('[data-layer]')) {
      box.onchange = () => all().filter((each) => each.name === box.dataset.layer)
          .forEach((each) => each.visible = box.checked);
    }
    // A finger must scroll the page, until a tool is chosen.
    if (matchMedia('(pointer: coarse)').matches) {
      all().filter((each) => each.type === 'BoxZoomTool').forEach((each) => each.active = false);
    }
    moveTo(model('track').data.t[0]);
    document.body.dataset.ready = 'true';
  }

  const waiting = setInterval(() => {
    if (window.Bokeh?.documents?.[0]?.is_idle) {
      clearInterval(waiting);
      connect();
    }
  }, 50);
  return {moveTo, moveNear, showRange, model};
})();
