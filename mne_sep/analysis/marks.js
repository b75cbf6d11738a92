// Move, remove and add the marks of one report, and save them as corrections.csv. Times are in ms.
// The amplitudes along each curve are computed beforehand, by the code that applies a correction.
((editor) => {
  const find = (selector) => editor.querySelector(selector);
  const tool = (name) => find(`.sep-tools [name="${name}"]`);
  const say = (text) => (find(".sep-status").textContent = text);
  const marks = [...editor.querySelectorAll(".sep-mark")].map((button) => {
    const data = JSON.parse(button.dataset.mark);
    return { ...data, button, loaded: data, changed: false };
  });
  // The script runs while the page loads, so the last answer so far is this report's.
  const answer = [...document.querySelectorAll(".sep-answer")].at(-1);
  let chosen = null;

  const ofLimb = (mark) =>
    marks.filter((other) => other.recording === mark.recording && other.limb === mark.limb);
  const size = (mark, value) => `${value.toFixed(1)} ${mark.unit}`;

  function draw(mark) {
    const { button, latency, amplitude, origin, scale } = mark;
    const place = [origin[0] + scale[0] * latency, origin[1] + scale[1] * amplitude];
    const [left, top] = latency === null ? mark.waiting : place;
    Object.assign(button.style, { left: `${left}%`, top: `${top}%`, display: "" });
    button.classList.toggle("sep-waiting", latency === null);
    button.classList.toggle("sep-corrected", mark.corrected);
    button.classList.toggle("sep-chosen", mark === chosen);
    let text = mark.name;
    if (latency !== null) text += ` ${latency.toFixed(1)} ms`;
    if (mark.corrected) {
      text += latency === null ? " (removed)" : `\n${size(mark, amplitude)} (corrected)`;
    }
    button.firstChild.textContent = text;
  }

  function measures(mark) {
    if (mark.latency === null) return "no mark";
    const pair = ofLimb(mark).filter((other) => mark.pair && other.pair && other.latency !== null);
    const own = size(mark, mark.amplitude);
    if (pair.length < 2) return own;
    const swing = Math.abs(pair[0].amplitude - pair[1].amplitude);
    return `${own}; ${pair[0].name}-${pair[1].name} ${size(mark, swing)}`;
  }

  function choose(mark) {
    chosen = mark;
    marks.forEach(draw);
    find(".sep-tools").classList.add("sep-active");
    find(".sep-selected").hidden = false;
    find(".sep-selected strong").textContent = `${mark.name}, ${mark.limb}`.replace(/, $/, "");
    find(".sep-selected output").textContent = measures(mark);
    tool("latency").step = mark.step;
    tool("latency").value = mark.latency === null ? "" : mark.latency.toFixed(1);
    tool("undo").disabled = !mark.corrected;
  }

  // Give the reason why a mark cannot be at a time, if there is one.
  function whyNot(mark, latency) {
    for (const other of ofLimb(mark)) {
      if (latency === null || other.latency === null) continue;
      const mustFollow = mark.earlier.includes(other.name) && latency <= other.latency;
      const mustPrecede = other.earlier.includes(mark.name) && latency >= other.latency;
      if (mustFollow || mustPrecede) {
        const order = mustFollow ? "after" : "before";
        return `The ${mark.name} must come ${order} the ${other.name}; move or remove that first.`;
      }
    }
    return "";
  }

  const indexAt = (mark, time) =>
    Math.max(0, Math.min(Math.round((time - mark.start) / mark.step), mark.amplitudes.length - 1));

  function change(mark, values) {
    const refusal = whyNot(mark, values.latency);
    const changed = values.corrected || mark.loaded.corrected;
    if (!refusal) Object.assign(mark, values, { changed });
    const pending = find(".sep-pending");
    pending.hidden = !marks.some((other) => other.changed);
    answer.classList.toggle("sep-outdated", !pending.hidden);
    say(refusal || (pending.hidden ? "" : pending.textContent));
    choose(mark);
  }

  function move(mark, time) {
    const index = indexAt(mark, time);
    const latency = Number((mark.start + index * mark.step).toFixed(2));
    change(mark, { latency, amplitude: mark.amplitudes[index], corrected: true });
  }

  const remove = (mark) => change(mark, { latency: null, amplitude: null, corrected: true });

  function undo(mark) {
    const { automatic, loaded } = mark;
    const onCurve = automatic === null ? null : mark.amplitudes[indexAt(mark, automatic)];
    const amplitude = loaded.corrected ? onCurve : loaded.amplitude;
    change(mark, { latency: automatic, amplitude, corrected: false });
  }

  // Quote a cell, and keep a spreadsheet from running it as a formula.
  const cell = (text) => `"${text.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
  const written = (latency) => (latency === null ? "none" : String(latency));

  function save() {
    const initials = tool("reader").value.trim();
    if (!initials) {
      tool("reader").focus();
      return say("Give your initials first.");
    }
    // A mark that is left alone has a row without a latency, so that two readers can be compared.
    const rows = marks.map((mark) => {
      const reader = (mark.corrected && !mark.changed && mark.reader) || initials;
      const latency = mark.corrected ? written(mark.latency) : "";
      const names = [mark.recording, mark.limb, mark.name].map(cell);
      return [...names, latency, cell(reader), written(mark.automatic)].join(",");
    });
    const table = new Blob([editor.dataset.columns, ...rows].map((row) => `${row}\r\n`));
    const link = document.createElement("a");
    Object.assign(link, { href: URL.createObjectURL(table), download: "corrections.csv" });
    link.click();
    say("Put corrections.csv beside this page, and run the same command again.");
  }

  for (const mark of marks) {
    const { button } = mark;
    const timeAt = (event) => {
      const frame = button.parentElement.getBoundingClientRect();
      return ((100 * (event.clientX - frame.left)) / frame.width - mark.origin[0]) / mark.scale[0];
    };
    // A click only selects. The mark follows once the pointer has moved by some pixels.
    let pressedAt = null;
    let isDragged = false;
    button.addEventListener("pointerdown", (event) => {
      [pressedAt, isDragged] = [event.clientX, false];
      button.setPointerCapture(event.pointerId);
      choose(mark);
    });
    button.addEventListener("pointermove", (event) => {
      if (!button.hasPointerCapture(event.pointerId)) return;
      isDragged ||= Math.abs(event.clientX - pressedAt) > 2;
      if (isDragged) move(mark, timeAt(event));
    });
    button.addEventListener("focus", () => choose(mark));
    button.addEventListener("keydown", (event) => {
      const steps = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (steps && mark.latency !== null) move(mark, mark.latency + steps * mark.step);
      else if (["Delete", "Backspace"].includes(event.key)) remove(mark);
      else return;
      event.preventDefault();
    });
    draw(mark);
  }
  // MNE's report has its own use for the arrow keys.
  editor.addEventListener("keydown", (event) => event.stopPropagation());
  tool("latency").addEventListener("change", ({ target }) =>
    target.value ? move(chosen, target.valueAsNumber) : choose(chosen),
  );
  tool("remove").addEventListener("click", () => remove(chosen));
  tool("undo").addEventListener("click", () => undo(chosen));
  tool("save").addEventListener("click", save);
})(document.currentScript.parentElement);
