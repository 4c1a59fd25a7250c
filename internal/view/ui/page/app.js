// The page: it hands each snapshot of the lab to the map, the flow, the ladder and the inspector.

import { $, html, patch, plural } from "./dom.js";
import { oneAtATime, report } from "./api.js";
import * as flow from "./flow.js";
import * as inspector from "./inspector.js";
import * as ladder from "./ladder.js";
import * as map from "./map.js";

// Packets raise no events, so their counters are read this often, in milliseconds.
const counterInterval = 1000;

const endings = {
  stuck: "The lab's supervisor does not answer. This is the last that was seen of the lab. Run mvpnlab ui again once it does.",
  down: "The lab has gone down. This is the last that was seen of it. Bring it up and run mvpnlab ui again for a new address.",
  stopped: "mvpnlab ui has ended, and its test streams with it. The lab is still running; run mvpnlab ui again for a new address.",
  lost: "The connection to mvpnlab ui is lost, so this may be out of date. Trying again.",
};

let lab;
let live = false;

const render = oneAtATime(async () => {
  document.title = `${lab.lab} · mvpnlab`;
  $("lab").textContent = lab.lab;
  showHealth();
  await map.update(lab).catch(report);
  flow.update(lab);
  ladder.update(lab);
  inspector.update(lab);
});

function showHealth() {
  const expected = lab.sessions.filter((s) => !s.external || s.state === "established");
  const up = expected.filter((s) => s.state === "established").length;
  const trouble = (n, noun, what) => n > 0 && html("span", { class: "pill bad" }, `${plural(n, noun)} ${what}`);
  patch($("health"), [
    html("span", { class: up === expected.length ? "pill good" : "pill bad" }, `${up} of ${plural(expected.length, "BGP session")} up`),
    trouble(lab.nodes.filter((n) => n.state === "failed").length, "node", "failed"),
    trouble(lab.nodes.filter((n) => n.state === "died").length, "node", "died"),
    trouble(lab.links.filter((l) => l.state !== "up").length, "link", "down"),
    trouble(lab.links.filter((l) => l.alarms).length, "link", "with IS-IS, BFD or LDP down"),
  ]);
}

// setEnding takes a key of endings, or nothing while the page is live.
function setEnding(ending) {
  live = !ending;
  document.body.classList.toggle("ended", !live);
  $("connection").textContent = live ? "live" : "not live";
  $("ended").textContent = endings[ending] ?? "";
  $("ended").hidden = live;
  $("chooser").disabled = $("subject-buttons").inert = !live;
}

function showPane(name) {
  $("ladder-pane").hidden = name !== "ladder";
  $("inspector").hidden = name !== "inspector";
  $("tab-ladder").ariaPressed = name === "ladder";
  $("tab-inspector").ariaPressed = name === "inspector";
  if (name === "ladder") ladder.refresh();
  else inspector.refresh();
}

// The map and the explanation both announce a click on a node or a link with this event.
document.addEventListener("pick", ({ detail: subject }) => {
  map.highlight(subject);
  inspector.choose(subject);
  showPane("inspector");
});

$("tab-ladder").addEventListener("click", () => showPane("ladder"));
$("tab-inspector").addEventListener("click", () => showPane("inspector"));
$("enlarge").addEventListener("click", () => ($("enlarge").ariaPressed = document.body.classList.toggle("enlarged")));
$("dismiss").addEventListener("click", () => ($("refusal").hidden = true));

const events = new EventSource("api/events");
events.addEventListener("error", () => setEnding("lost"));
events.addEventListener("message", ({ data }) => {
  const snapshot = JSON.parse(data);
  setEnding(snapshot.ended);
  if (snapshot.ended) {
    events.close();
  } else {
    lab = snapshot;
    render();
  }
});

setInterval(() => {
  if (!live || document.hidden) return;
  flow.refresh();
  inspector.refreshCounters();
}, counterInterval);
