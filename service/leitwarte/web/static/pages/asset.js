// One asset: what it does and why, its history, and the means to intervene.

import { Poller, get } from "../lib/api.js";
import { TimeChart } from "../lib/chart.js";
import { el, fill } from "../lib/dom.js";
import { kvar, kw, percent, share, someOf } from "../lib/format.js";
import { t } from "../lib/language.js";
import { address, param } from "../lib/site.js";
import { SLOT_MS, ms, near, now } from "../lib/time.js";
import { may } from "../lib/user.js";
import { button, card, choices, facts, segments } from "../lib/widgets.js";
import { series } from "../parts/day.js";
import {
  arrival,
  asked,
  assetRoute,
  inForce,
  measured,
  quality,
  reasons,
} from "../parts/devices.js";
import { holdText, leverButton, outOfService } from "../parts/levers.js";
import { askOverride, askToEndOverride } from "../parts/override.js";
import { Why } from "../parts/why.js";
import { kindName, marketName } from "../parts/words.js";

const HOURS = ["1", "6", "24", "48"];

const PANELS = [
  {
    title: "kW",
    weight: 2,
    series: [
      series(t("Measured", "Gemessen"), "solid", kw, "p_kw"),
      series(t("Setpoint", "Sollwert"), "dash", kw, "setpoint_kw"),
      series(t("Plan", "Plan"), "dot", kw, "planned_kw"),
      series(t("Available", "Verfügbar"), "thin", kw, "available_kw", true),
    ],
  },
  {
    title: "kvar",
    series: [series(t("Reactive power", "Blindleistung"), "solid", kvar, "q_kvar", true)],
  },
  {
    title: "%",
    series: [
      series(t("Charge", "Ladestand"), "solid", percent, ({ soc }) => soc && 100 * soc, true),
    ],
  },
];

export class AssetPage {
  #id;
  #asset = {};
  #why;
  #name = el("span");
  #actions = el("div.buttons");
  #now = card("asset", this.#name, { tools: this.#actions });
  #chart = new TimeChart(t("The asset’s history and plan", "Verlauf und Plan der Anlage"), PANELS);
  #spans = segments(t("Period", "Zeitraum"));
  #history = card("history", t("History", "Verlauf"), {
    tools: this.#spans,
    content: this.#chart.root,
  });
  #state = new Poller(this.#now, 900, (asset) => this.#show(asset));
  #trend = new Poller(this.#history, 9500, (answer) =>
    this.#chart.show(withPlan(answer), 1000 * answer.step_s),
  );

  constructor(id) {
    this.#id = this.#name.textContent = id;
    this.#why = new Why(id);
    const back = el("a", { href: address({ page: "assets" }) }, t("← All assets", "← Alle Anlagen"));
    this.nodes = [el("p", back), this.#now, this.#why.root, this.#history];
  }

  refresh() {
    const hours = HOURS.includes(param("hours")) ? param("hours") : "6";
    fill(
      this.#spans,
      choices(
        "hours",
        HOURS.map((each) => [each, `${each} h`]),
        hours,
      ),
    );
    this.#state.poll(assetRoute(this.#id));
    this.#why.refresh(this.#asset);
    this.#trend.everyMs = 5000 * hours; // a long history is dear to read, and changes slowly
    this.#trend.poll(`${assetRoute(this.#id)}/trend?hours=${hours}`, Math.floor(now() / SLOT_MS));
    this.#chart.annotate();
  }

  #show(asset) {
    const { override, out_of_service: out } = Object.assign(this.#asset, asset);
    const reading = (name, key, format) =>
      asset[key] != null && [name, measured(asset, asset[key], format)];
    fill(this.#now.note, `${kindName(asset.kind)} · ${kw(asset.rated_kw)} · ${asset.protocol}`);
    fill(
      this.#actions,
      leverButton(outOfService(assetRoute(asset.id)), out, {
        subject: asset.id,
        more: () => get(`${assetRoute(asset.id)}/obligations`).then(obligations, () => null),
      }),
      may("operate_assets") && [
        override &&
          button(t("End override …", "Übersteuerung beenden …"), () => askToEndOverride(asset)),
        button(t("Override …", "Übersteuern …"), () => askOverride(asset), "primary"),
      ],
    );
    const readings = facts(
      [t("Power", "Leistung"), el("strong#power", measured(asset, asset.p_kw, kw))],
      reading(t("Reactive power", "Blindleistung"), "q_kvar", kvar),
      reading(t("Available", "Verfügbar"), "available_kw", kw),
      reading(t("Charge", "Ladestand"), "soc", share),
      [t("Reading", "Messwert"), quality(asset)],
    );
    const control = facts(
      [t("Setpoint", "Sollwert"), el("strong#setpoint", asked(asset, inForce(asset)))],
      asset.setpoint && [t("Command", "Befehl"), el("span#arrival", arrival(asset))],
      [t("Reason", "Grund"), reasons(asset)],
      asset.setpoint && [t("Expires", "Gilt bis"), near(asset.setpoint.expires, "second")],
      asset.setpoint && [
        t("Fallback", "Rückfallwert"),
        asked(asset, { p_kw: asset.setpoint.fallback_kw }),
      ],
      override && [t("Override", "Übersteuerung"), `${asked(asset, override)}: ${override.reason}`],
      out && [t("Out of service", "Außer Betrieb"), holdText(out)],
    );
    fill(this.#now.body, el("div.columns", readings, control));
  }
}

/** What others must make up for if the asset stands still. */
function obligations({ planned_kw, reserve_kw, contracts, redispatch }) {
  return facts(
    [t("Planned now", "Jetzt geplant"), kw(planned_kw)],
    ...Object.entries(reserve_kw).map(([leg, held]) => [marketName(leg), kw(held)]),
    contracts.length > 0 && [t("Contracts", "Verträge"), someOf(contracts)],
    redispatch.length > 0 && [marketName("redispatch"), someOf(redispatch)],
  );
}

/** Adds the plan to each step, and the steps for which there is only a plan so far. */
function withPlan({ steps, step_s, plan }) {
  const planned = new Map(plan.map(({ start, p_kw }) => [ms(start), p_kw]));
  const [first, stepMs] = [ms(steps[0].start), 1000 * step_s];
  const length = plan.length ? Math.round(1.25 * steps.length) : steps.length;
  return Array.from({ length }, (_, at) => {
    const start = first + at * stepMs;
    return { ...steps[at], start, planned_kw: planned.get(start - (start % SLOT_MS)) };
  });
}
