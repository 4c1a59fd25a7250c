// The node or link that was clicked: its state, its tables as `mvpnlab show` prints them, and its buttons.

import { $, html, patch } from "./dom.js";
import { act, get, oneAtATime } from "./api.js";

// These tables count packets, and so change without an event.
const counting = ["mroutes", "tunnels", "labels", "counters"];

let lab;
let subject = {}; // { node } or { link, ends }
let topic = "routes";

const node = () => lab.nodes.find((n) => n.name === subject.node);

// shownTopic is the chosen table, or else the only one that the node has. The ladder has the messages.
const topics = () => node()?.topics.filter((t) => t !== "messages") ?? [];
const shownTopic = () => (topics().includes(topic) ? topic : topics()[0]);

export function update(snapshot) {
  lab = snapshot;
  refresh();
}

export function choose(picked) {
  subject = picked;
  topic = picked.topic ?? topic;
  $("table").replaceChildren();
}

export function refreshCounters() {
  if (lab && counting.includes(shownTopic())) refresh();
}

export function refresh() {
  if (!lab) return;
  const link = lab.links.find((l) => l.name === subject.link);
  if (node()) showNode(node());
  else if (link) showLink(link);
  else showHeading("Node or link", "", "Click a node or a link on the map.", []);
  $("table-bar").hidden = topics().length === 0;
  if (!node() && !link) showLines([]);
}

function showHeading(name, state, facts, buttons) {
  $("tab-inspector").textContent = name;
  $("subject-state").textContent = state;
  $("subject-state").className = state === "up" ? "pill good" : "pill bad";
  $("subject-facts").textContent = facts;
  patch($("subject-buttons"), buttons);
}

const button = (id, label, title, path, body) =>
  html("button", { id, title, "data-key": JSON.stringify(body), click: () => act(path, body) }, label);

function showNode({ name, state, facts }) {
  showHeading(name, state, facts.join(" · "), [
    state === "up"
      ? button("fail", `Fail ${name}`, "Kill the node, links and all", "fail", { node: name })
      : button("restore", `Restore ${name}`, "Start the node again", "restore", { node: name }),
  ]);
  patch($("topics"), topics().map((t) => html("button", {
    class: "chip", "data-key": t, "aria-pressed": t === shownTopic(),
    click: () => {
      topic = t;
      $("table").replaceChildren();
      refresh();
    },
  }, t)));
  $("route-options").hidden = shownTopic() !== "routes";
  if (shownTopic()) return refreshTable();

  const joins = lab.members.filter((m) => m.site === name).map((m) => `has joined (${m.source ?? "*"}, ${m.group})${m.held ? "" : " from a program"}`);
  const sends = lab.streams.filter((s) => s.from === name).map((s) => `sends a test stream to ${s.group}`);
  showLines([`${name} is a plain Linux host, with no router's tables.`, ...joins, ...sends].map((line, i) => (i ? `  ${line}` : line)));
}

function showLink({ a, b, state, facts, alarms = [] }) {
  const failed = lab.nodes.find((n) => (n.name === a || n.name === b) && n.state !== "up");
  const buttons = state === "up"
    ? [button("fail", "Fail the link", "Both ends lose carrier", "fail-link", { a, b }),
      button("fail-silently", "Fail it silently", "It keeps carrier and delivers nothing, until timers notice", "fail-link", { a, b, silent: true })]
    : [button("restore", "Restore the link", "", "restore-link", { a, b })];
  showHeading(`${a} – ${b}`, state, failed ? `${failed.name} is not running` : facts.join(" · "), buttons);
  showLines([...alarms.map((alarm) => `! ${alarm}`), ...subject.ends.split("\n")]);
}

const tableQuery = () => ({ node: subject.node, topic: shownTopic(), families: $("families").value, advertised: $("advertised").checked });

const refreshTable = oneAtATime(async () => {
  const query = tableQuery();
  if ($("inspector").hidden || !query.topic) return;
  const lines = await get("table", query).catch((error) => [`! ${error.message}`]);
  if (JSON.stringify(query) === JSON.stringify(tableQuery())) showLines(lines);
});

function showLines(lines) {
  patch($("table"), lines.map((line) => html("div", { class: classOf(line) }, line || " ")));
}

function classOf(line) {
  if (/^\s*! |^\S+ (warn|error) /.test(line)) return "reason";
  if (/^[A-Z ]+$/.test(line)) return "heading";
  return line.startsWith("    ") ? "faint" : undefined;
}

for (const id of ["families", "advertised"]) $(id).addEventListener("input", refresh);
