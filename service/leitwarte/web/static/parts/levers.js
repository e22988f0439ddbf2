// The operator's levers: what each does, and the question before it is moved.

import { act } from "../lib/api.js";
import { ask, reasonField } from "../lib/dialog.js";
import { el } from "../lib/dom.js";
import { t } from "../lib/language.js";
import { site } from "../lib/site.js";
import { near } from "../lib/time.js";
import { may } from "../lib/user.js";
import { button } from "../lib/widgets.js";
import { modeMeaning } from "./words.js";

export const STOP = {
  key: "emergency_stop",
  route: "emergency-stop",
  needs: "intervene",
  level: "red",
  name: t("Emergency stop", "Not-Halt"),
  pull: t("Stop all assets", "Alle Anlagen anhalten"),
  release: t("Release the stop", "Not-Halt aufheben"),
  effect: t(
    "Plants, batteries and planned loads go to zero and stay there, also after a restart. Trading stops, and what is sold is not delivered.",
    "Erzeuger, Batterien und geplante Lasten gehen auf null und bleiben dort, auch nach einem Neustart. Der Handel ruht, Verkauftes wird nicht geliefert.",
  ),
};

export const LOCAL = {
  key: "local_control",
  route: "local-control",
  needs: "operate_assets",
  level: "yellow",
  name: t("Local control", "Vor-Ort-Steuerung"),
  pull: t("Hand over", "Übergeben"),
  release: t("Take control back", "Steuerung zurücknehmen"),
  effect: t(
    "All assets follow their own controllers, and trading stops. Caps that protect the grid stay.",
    "Alle Anlagen folgen ihrer eigenen Regelung, der Handel ruht. Begrenzungen zum Schutz des Netzes bleiben.",
  ),
};

export const outOfService = (assetRoute) => ({
  route: `${assetRoute}/out-of-service`,
  needs: "operate_assets",
  name: t("Out of service", "Außer Betrieb"),
  pull: t("Take out of service", "Außer Betrieb nehmen"),
  release: t("Return to service", "Wieder in Betrieb nehmen"),
  effect: t(
    "The asset is held at zero and left out of plans and bids. This does not isolate it for work.",
    "Die Anlage wird auf null gehalten und weder verplant noch angeboten. Das ersetzt kein Freischalten.",
  ),
});

const NOT_STORED = t(
  "in force, but not stored: a restart would lift it",
  "in Kraft, aber nicht gespeichert: ein Neustart höbe ihn auf",
);

export const holdText = ({ actor, since, reason }) => `${actor}, ${near(since)}: ${reason}`;

/** It pulls the lever, or releases it if there is a `hold`. `more` may fetch further warnings. */
export function leverButton(lever, hold, { label, kind, subject, more } = {}) {
  const verb = hold ? lever.release : lever.pull;
  const open = async () => {
    const isUnsent = !hold && site.status.mode === "observe";
    ask({
      title: [subject, `${verb}?`].filter(Boolean).join(": "),
      content: [
        el("p", hold ? holdText(hold) : lever.effect),
        isUnsent && el("p.sign.yellow", modeMeaning("observe")),
        !hold && (await more?.()),
        reasonField(),
      ],
      verb,
      submit: async ({ reason }) => {
        const answer = await act("POST", hold ? `${lever.route}/release` : lever.route, { reason });
        if (answer.stored === false) return `${lever.name}: ${NOT_STORED}`;
        return `${lever.name}: ${hold ? t("ended", "beendet") : t("in force", "in Kraft")}`;
      },
    });
  };
  return may(lever.needs) && button(`${label ?? verb} …`, open, kind);
}

export const leverBanners = (status) =>
  [STOP, LOCAL]
    .filter(({ key }) => status[key])
    .map(({ key, name, level }) =>
      el(
        `p.banner.sign.${level}`,
        { "data-level": level },
        el("strong", name),
        ` · ${holdText(status[key])}`,
      ),
    );
