// How a device's reading and setpoint are put into words.

import { el } from "../lib/dom.js";
import { kvar, kw } from "../lib/format.js";
import { t } from "../lib/language.js";
import { ms, near, now } from "../lib/time.js";

export const assetRoute = (id) => `assets/${encodeURIComponent(id)}`;

export function measured(device, value, format) {
  if (value == null || device.quality === "good") return format(value);
  return el("span.stale", t("was ", "war "), format(value));
}

export function quality({ quality, time }) {
  if (quality === "good") return el("span.quiet", t("good", "gut"));
  const word = quality === "stale" ? t("stale", "veraltet") : t("missing", "fehlt");
  const last = time && el("small", `${t("last", "zuletzt")} ${near(time, "second")}`);
  return [el("span.sign.yellow", word), last];
}

export function asked({ is_capped }, setpoint) {
  if (!setpoint) return "–";
  const { p_kw, q_kvar, is_limit } = setpoint;
  const bound = is_capped ? "≤ " : is_limit ? "≥ " : "";
  const active = p_kw == null ? t("free running", "frei") : bound + kw(p_kw);
  return q_kvar == null ? active : `${active}, ${kvar(q_kvar)}`;
}

/** Once a setpoint has expired, the fallback that came with it is what the device was told. */
export function inForce({ setpoint }) {
  if (!setpoint || now() < ms(setpoint.expires)) return setpoint;
  if (setpoint.reason.startsWith("fallback")) return setpoint; // it was released in good order
  const at = near(setpoint.expires, "second");
  const reason = t(
    `fallback: the last setpoint expired at ${at}`,
    `Rückfall: der letzte Sollwert lief um ${at} ab`,
  );
  return { p_kw: setpoint.fallback_kw, q_kvar: null, is_limit: setpoint.is_limit, reason };
}

/** Whether the last command has arrived. */
export function arrival({ setpoint }) {
  if (!setpoint) return "–";
  const { state, since, detail } = setpoint;
  if (state === "confirmed") {
    return el("span.quiet", { title: detail }, t("confirmed", "bestätigt"));
  }
  const sign =
    state === "failed"
      ? el("span.sign.red", t("failed", "gescheitert"))
      : el("span.sign.yellow", t("pending", "ausstehend"));
  const when = `${t("since", "seit")} ${near(since, "second")}`;
  return [sign, el("small", detail ? `${when}: ${detail}` : when)];
}

export function reasons(asset) {
  const { wanted, override } = asset;
  const unsent = wanted?.held_back && `${asked(asset, wanted)} (${wanted.reason})`;
  return [
    inForce(asset) && el("div", inForce(asset).reason),
    unsent && el("div.quiet", `${t("Wanted, not sent", "Gewollt, nicht gesendet")}: ${unsent}`),
    override && el("small", `${t("Override until", "Übersteuert bis")} ${near(override.end)}`),
    remarks(asset),
  ];
}

export const remarks = ({ fault, caveat, out_of_service }) => [
  out_of_service && el("div.sign.yellow", t("Out of service", "Außer Betrieb")),
  fault && el("div.sign.red", `${t("Fault", "Störung")}: ${fault}`),
  caveat && el("div.sign.yellow", `${t("Caveat", "Vorbehalt")}: ${caveat}`),
];
