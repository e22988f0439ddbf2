// Holding an asset at a power for a while, and letting it go.

import { act } from "../lib/api.js";
import { ask, field, reasonField } from "../lib/dialog.js";
import { el } from "../lib/dom.js";
import { kw } from "../lib/format.js";
import { t } from "../lib/language.js";
import { site } from "../lib/site.js";
import { near } from "../lib/time.js";
import { assetRoute } from "./devices.js";
import { Preview } from "./preview.js";
import { hindranceName, modeMeaning } from "./words.js";

const LONGEST_MINUTES = 7 * 24 * 60;

const wishOf = ({ p_kw, q_kvar, minutes, reason, confirm }) => ({
  p_kw: Number(p_kw),
  q_kvar: q_kvar ? Number(q_kvar) : null,
  minutes: Number(minutes),
  reason,
  confirm: Boolean(confirm),
});

export function askOverride(asset) {
  const { id, range_kw } = asset;
  const preview = new Preview(asset);
  const [min, max] = range_kw;
  const range = `${kw(min)} … ${kw(max)}`;
  const breach = el(
    "label.tick",
    { hidden: true },
    el("input", { type: "checkbox", name: "confirm" }),
    t("Break the contract, and raise an alarm", "Den Vertrag brechen und einen Alarm auslösen"),
  );
  const content = [
    site.status.mode !== "automatic" && el("p.sign.yellow", modeMeaning(site.status.mode)),
    field(t(`Power in kW, into the grid (${range})`, `Leistung in kW, ins Netz (${range})`), {
      name: "p_kw",
      type: "number",
      step: "any",
      min,
      max,
    }),
    field(t("Reactive power in kvar (optional)", "Blindleistung in kvar (optional)"), {
      name: "q_kvar",
      type: "number",
      step: "any",
      required: false,
    }),
    field(t("Minutes", "Minuten"), {
      name: "minutes",
      type: "number",
      min: 1,
      max: LONGEST_MINUTES,
      value: 30,
    }),
    preview.root,
    reasonField(),
    breach,
  ];

  async function submit(values) {
    const wish = wishOf(values);
    const answer = await act("POST", `${assetRoute(id)}/override`, wish).catch((error) => {
      if (error.status === 409) {
        breach.hidden = false;
        [error.message] = error.message.split(";"); // the rest tells a script what to send
      }
      throw error;
    });
    const { sent, end, held_by } = answer;
    return sent
      ? t(`${id} is overridden until ${near(end)}.`, `${id} ist bis ${near(end)} übersteuert.`)
      : `${t("Recorded, but not sent", "Vermerkt, aber nicht gesendet")}: ${hindranceName(held_by)}.`;
  }

  function onInput({ p_kw, q_kvar, minutes }) {
    const isValid = [p_kw, q_kvar, minutes].every((each) => each.validity.valid);
    const values = { p_kw: p_kw.value, q_kvar: q_kvar.value, minutes: minutes.value };
    preview.follow(isValid ? wishOf(values) : null);
  }

  ask({
    title: t(`Override ${id}`, `${id} übersteuern`),
    content,
    verb: t("Override", "Übersteuern"),
    submit,
    onInput,
  });
}

export function askToEndOverride({ id, override }) {
  ask({
    title: t(`End the override of ${id}?`, `Übersteuerung von ${id} beenden?`),
    content: el("p", override.reason),
    verb: t("End it", "Beenden"),
    submit: async () => {
      await act("DELETE", `${assetRoute(id)}/override`);
      return t("The override has ended.", "Die Übersteuerung ist beendet.");
    },
  });
}
