// The buttons above a session's charts, and the slider that reaches all of its kept history.

import { button, el, setText } from "../dom.js";
import { count } from "../format.js";

export const canSmooth = ({ filter }) => ["kalman", "fault-tolerant", "guaranteed"].includes(filter.type);

/** Without a `forecast` the samples are a recording, which cannot be paused either. */
export function controls(view, forecast, config) {
  const sign = (label, text, onclick) => el("button", { "aria-label": label, title: label, onclick }, text);
  const pause = forecast && button("Pause", () => (view.paused ? view.resume() : view.show(view.times)), ".pause");
  const ahead = forecast && button("Forecast", () => forecast.toggle());
  const smooth = canSmooth(config) && button("Smoothed", () => view.smooth(!view.smoothed));
  const zoom = [sign("Zoom out", "−", () => view.zoom(2)), sign("Zoom in", "+", () => view.zoom(0.5))];
  const move = [sign("Earlier", "←", () => view.move(-0.5)), sign("Later", "→", () => view.move(0.5))];
  const all = button("All", () => view.showAll());
  const slider = el("input", {
    type: "range",
    "aria-label": "Last step in view",
    oninput: () => view.endAt(slider.valueAsNumber),
  });
  const [position, extent, problem] = [el("span.position"), el("span.extent"), el("p.error", { role: "alert" })];
  const node = el(
    "div.steering",
    {},
    el(
      "div.toolbar",
      {},
      pause,
      el("div.joined", {}, zoom, all),
      el("div.joined", {}, move),
      smooth,
      ahead,
      forecast?.node,
    ),
    el("div.history", {}, slider, extent, position),
    problem,
  );
  const show = () => {
    const [[first, last], [from, to]] = [view.kept, view.steps];
    if (pause) setText(pause, view.paused ? "Resume" : "Pause");
    pause?.classList.toggle("primary", view.paused);
    if (ahead) ahead.ariaPressed = forecast.on;
    if (smooth) smooth.ariaPressed = view.smoothed;
    Object.assign(slider, { min: first, max: last, disabled: from <= first && to >= last });
    if (!view.loading) slider.value = to;
    const kept = first > 1 ? `; kept from ${count(first)}` : "";
    const shown = view.trace.length ? `Steps ${count(from)}–${count(to)} of ${count(last)}${kept}` : "";
    setText(extent, view.loading ? (view.smoothed ? "Smoothing…" : "Loading…") : shown);
    setText(problem, (view.error ?? forecast?.error)?.message ?? "");
  };
  return { node, position, show };
}
