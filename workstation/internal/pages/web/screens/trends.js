// A patient's measures over time.
import { call } from "../lib/api.js";
import { fill, h, svg } from "../lib/dom.js";
import { capital, count, day, words } from "../lib/format.js";
import { amount, computedBadge, researchOnly } from "../lib/measures.js";
import { open } from "../lib/screen.js";
import { button, card, note, table } from "../lib/widgets.js";
import { viewer } from "../viewer/viewer.js";

const width = 320, height = 120, left = 48, right = 12, top = 10, bottom = 22;

/** What a clinic looks at first. The rest are behind a button. */
const headline = /^(retina_thickness_(central_)?(left_|right_)?um|rnfl_thickness_(left_|right_)?um|device_retina_central|vat_mass|fat_share_total_body_percent|t_score_(l1_l4|femur_neck)|lesion_area_mm2|(visceral|subcutaneous)_fat_cm3|lv_ejection|dlp_total)/;
const shownAtFirst = 9;

/** @param {API.Person} person */
export async function trendsCard(person) {
  const trends = await call("GET /v1/patients/{id}/measures", { id: person.id });
  // The two sides of one measure share a chart.
  const charts = [...Map.groupBy(trends, ({ name, side }) => (side ? name.replace(new RegExp(`_${side}(?=_|$)`), "") : name)).values()];
  const first = charts.toSorted((a, b) => Number(headline.test(b[0].name)) - Number(headline.test(a[0].name)))
    .filter((sides, i) => i < shownAtFirst && (headline.test(sides[0].name) || i < 3));
  const list = h("div.trends", {}, first.map(chart));
  const more = charts.length > first.length && button(`Show all ${count(charts.length, "measure")}`, () => {
    fill(list, [...first, ...charts.filter((sides) => !first.includes(sides))].map(chart));
    if (more) more.hidden = true;
  });
  return card("Measures over time", charts.length ? [note(researchOnly), list] : h("p.empty", {}, "Nothing has been measured yet."), more);
}

/** @param {API.Trend[]} sides */
function chart(sides) {
  const [{ label, region, unit, computed_by: by, method }] = sides, title = [label, region].filter(Boolean).join(", ");
  const points = sides.flatMap((trend) => trend.points.map((point) => ({ ...point, side: trend.side }))).toSorted((a, b) => b.date.localeCompare(a.date));
  const latest = sides.map(({ side, points }) => h(`span.latest.${side ?? ""}`, {}, side && `${capital(side)} `, h("strong", {}, amount(points[points.length - 1].value, unit))));
  return h("figure", {}, h("figcaption", {}, h("h3", {}, title), computedBadge(by)), h("p", {}, latest), plot(title, sides),
    h("details", {}, h("summary", {}, count(points.length, "value"), method === "lesion_outline" && points.length > 1 && ", which may be of different lesions"),
      table(points, "", ["Date", (point) => button(day(point.date), () => open(viewer(point.study)), "link", { title: `${words(method)}, version ${point.method_version}` })],
        ["Value", (point) => [point.side && `${capital(point.side)} `, amount(point.value, unit)], "number"])));
}

/** @param {string} title @param {API.Trend[]} sides */
function plot(title, sides) {
  const all = sides.flatMap(({ points }) => points), times = all.map(({ date }) => Date.parse(date)), values = all.map(({ value }) => value);
  const start = Math.min(...times), end = Math.max(...times), least = Math.min(...values), most = Math.max(...values);
  // A scale that fitted any change to the frame would make noise look like news.
  const room = Math.max((most - least) * 0.15, Math.abs(most + least) * 0.02, /^[tz]_score/.test(sides[0].name) ? 0.5 : 0.01), low = least - room, high = most + room;
  const across = (/** @type {number} */ time) => left + (end > start ? (time - start) / (end - start) : 0.5) * (width - left - right);
  const down = (/** @type {number} */ value) => top + (high - value) / (high - low) * (height - top - bottom);
  const dates = all.map(({ date }) => date).toSorted();
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `Plot of ${title} over time` },
    [low, (low + high) / 2, high].map((value) => [
      svg("path", { class: "grid", d: `M${left} ${down(value)}H${width - right}` }), svg("text", { x: left - 6, y: down(value) + 4, "text-anchor": "end" }, amount(value)),
    ]),
    svg("text", { x: across(start), y: height - 4, "text-anchor": end > start ? "start" : "middle" }, day(dates[0])),
    end > start && svg("text", { x: across(end), y: height - 4, "text-anchor": "end" }, day(dates[dates.length - 1])),
    sides.map(({ side, points, unit, method }) => svg("g", { class: side ?? "" },
      method !== "lesion_outline" && svg("polyline", { points: points.map(({ date, value }) => `${across(Date.parse(date))},${down(value)}`).join(" ") }),
      points.map(({ date, value }) => svg("circle", { cx: across(Date.parse(date)), cy: down(value), r: 3.5 }, svg("title", {}, `${day(date)}: ${amount(value, unit)}`))))));
}
