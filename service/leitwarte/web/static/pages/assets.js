// Assets and meters. The daemon searches and pages, so a fleet of any size costs the same here.

import { Poller, query } from "../lib/api.js";
import { el, fill } from "../lib/dom.js";
import { amperes, count, kvar, kw, perUnit, share } from "../lib/format.js";
import { t } from "../lib/language.js";
import { changed, has, param } from "../lib/site.js";
import { button, card, choices, segments, table } from "../lib/widgets.js";
import { arrival, asked, inForce, measured, quality, reasons, remarks } from "../parts/devices.js";
import { assetLink, kindName } from "../parts/words.js";

const PAGE_ROWS = 50;

const FILTERS = [
  ["all", t("All", "Alle")],
  ["attention", t("Need attention", "Auffällig")],
  ["overridden", t("Overridden", "Übersteuert")],
];

const reading = (name, key, format) => [
  name,
  (each) => measured(each, each[key], format),
  "number",
];

const ASSET_COLUMNS = [
  [t("Asset", "Anlage"), (asset) => assetLink(asset.id)],
  [t("Kind", "Art"), (asset) => kindName(asset.kind), "quiet"],
  [t("Rating", "Nennleistung"), (asset) => kw(asset.rated_kw), "number quiet"],
  reading(t("Power", "Leistung"), "p_kw", kw),
  reading(t("Charge", "Ladestand"), "soc", share),
  [t("Reading", "Messwert"), quality],
  [t("Setpoint", "Sollwert"), (asset) => asked(asset, inForce(asset)), "number"],
  [t("Command", "Befehl"), arrival],
  [t("Reason", "Grund"), reasons, "wide"],
];

const METER_COLUMNS = [
  [t("Meter", "Zähler"), (meter) => meter.id],
  reading(t("Power", "Leistung"), "p_kw", kw),
  reading(t("Reactive power", "Blindleistung"), "q_kvar", kvar),
  reading(t("Voltage", "Spannung"), "u_pu", perUnit),
  reading(t("Current", "Strom"), "i_a", amperes),
  [t("Reading", "Messwert"), quality],
  [t("Remarks", "Hinweise"), remarks, "wide"],
];

export class AssetsPage {
  #offset = 0;
  #asked = null;
  #search = el("input#search", {
    type: "search",
    value: param("search"),
    placeholder: t("Search by id or kind", "Nach ID oder Art suchen"),
    "aria-label": t("Search by id or kind", "Nach ID oder Art suchen"),
    oninput: () => {
      history.replaceState(null, "", changed({ search: this.#search.value || null }));
      this.refresh();
    },
  });
  #filters = segments(t("Filter", "Filter"));
  #assets = card("assets", t("Assets", "Anlagen"), {
    size: "long",
    tools: [this.#filters, this.#search],
  });
  #meters = card("meters", t("Meters", "Zähler"));
  #assetPoller = new Poller(this.#assets, 1500, (answer) => this.#showAssets(answer));
  #meterPoller = new Poller(this.#meters, 2500, (all) => this.#showMeters(all));

  nodes = [this.#assets, has("meters") && this.#meters];

  get #wanted() {
    const show = FILTERS.find(([name]) => name === param("show"))?.[0] ?? "all";
    return { search: this.#search.value.trim().toLowerCase(), show };
  }

  refresh() {
    const { search, show } = this.#wanted;
    if (this.#asked !== `${show} ${search}`) this.#offset = 0;
    this.#asked = `${show} ${search}`;
    fill(this.#filters, choices("show", FILTERS, show));
    this.#assetPoller.poll(
      query("fleet", { search, show, offset: this.#offset, limit: PAGE_ROWS }),
    );
    if (has("meters")) this.#meterPoller.poll("meters", this.#asked);
  }

  #turn(pages) {
    this.#offset = Math.max(this.#offset + pages * PAGE_ROWS, 0);
    this.refresh();
  }

  #showAssets({ count: total, assets }) {
    if (!assets.length && this.#offset) return this.#turn(-1);
    const last = this.#offset + assets.length;
    const range = `${count(this.#offset + 1)}–${count(last)} ${t("of", "von")} `;
    const turner = (label, pages, disabled) =>
      Object.assign(
        button(label, () => this.#turn(pages)),
        { disabled },
      );
    fill(this.#assets.note, (total > PAGE_ROWS ? range : "") + count(total));
    fill(
      this.#assets.body,
      table(ASSET_COLUMNS, assets, {
        key: ({ id }) => id,
        empty: t("No asset fits.", "Keine Anlage passt."),
      }),
      total > PAGE_ROWS &&
        el(
          "div.buttons",
          turner(t("Previous", "Zurück"), -1, !this.#offset),
          turner(t("Next", "Weiter"), 1, last >= total),
        ),
    );
  }

  #showMeters(all) {
    const { search, show } = this.#wanted;
    const isShown = (meter) => show === "all" || meter.quality !== "good" || meter.fault;
    const meters = all.filter((meter) => meter.id.toLowerCase().includes(search) && isShown(meter));
    this.#meters.hidden = !meters.length || show === "overridden";
    fill(this.#meters.note, count(meters.length));
    fill(this.#meters.body, table(METER_COLUMNS, meters, { key: ({ id }) => id }));
  }
}
