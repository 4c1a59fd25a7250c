// The map: the drawing of `mvpnlab graph`, with failures, BGP sessions and one flow's tree on it.

import { $, number, patch, svg } from "./dom.js";
import { getDrawing } from "./api.js";
import { fit } from "./zoom.js";

// How far an arc stands off the straight line between its ends.
const bows = { ipv6: 12, ipv4: -12, join: 26 };

const layers = {
  sessions: svg("g", { class: "sessions" }),
  data: svg("g", {}),
  joins: svg("g", {}),
  stacks: svg("g", { class: "stacks" }),
  marks: svg("g", { class: "marks" }),
};
let drawing = 0;
let nodes = new Map(); // by name: its element, centre and half its size
let links = []; // their elements
let chosen = {};
let tree = null;

export function pick(subject) {
  document.dispatchEvent(new CustomEvent("pick", { detail: subject }));
}

export const leftOf = (name) => nodes.get(name)?.x ?? Infinity;

export async function update(lab) {
  if (lab.drawing !== drawing) {
    adopt(await getDrawing());
    drawing = lab.drawing;
  }
  for (const node of lab.nodes) nodes.get(node.name)?.element.setAttribute("data-state", node.state);
  const byName = new Map(lab.links.map((link) => [link.name, link]));
  for (const element of links) {
    const link = byName.get(element.dataset.link);
    element.dataset.state = link?.state ?? "down";
    element.classList.toggle("alarmed", Boolean(link?.alarms));
  }
  $("alarm-key").hidden = !lab.links.some((link) => link.alarms);
  patch(layers.sessions, lab.sessions.map(sessionArc));
}

function adopt(picture) {
  $("map").replaceChildren(picture);
  picture.setAttribute("role", "group");
  picture.querySelector(".heading").remove();
  picture.querySelector(".paper").remove();
  picture.querySelector(".overlay").append(layers.sessions, layers.data, layers.joins);
  picture.append(layers.stacks, layers.marks);

  nodes = new Map();
  for (const element of picture.querySelectorAll(".node")) {
    const { node, x, y } = element.dataset;
    const box = element.querySelector(".shape").getBBox();
    nodes.set(node, { element, x: Number(x), y: Number(y), w: box.width / 2, h: box.height / 2 });
    makeButton(element, node, { node });
  }
  links = [...picture.querySelectorAll(".link")];
  for (const element of links) {
    const wire = element.querySelector(".wire");
    const { x, y } = wire.getPointAtLength(wire.getTotalLength() / 2);
    element.prepend(svg("path", { class: "reach", d: wire.getAttribute("d") }));
    element.append(svg("path", { class: "cut", d: `M${x - 6} ${y - 6}l12 12m0 -12l-12 12` }));
    const { link, a, b } = element.dataset;
    makeButton(element, `link from ${a} to ${b}`, { link, ends: element.querySelector("title").textContent });
  }
  fit(picture, extent(picture));
  highlight(chosen);
  showTree(tree);
}

// extent is the box around the regions.
function extent(picture) {
  const boxes = [...picture.querySelectorAll(".as rect")].map((rect) => rect.getBBox());
  const [x, y] = [Math.min(...boxes.map((b) => b.x)) - 10, Math.min(...boxes.map((b) => b.y)) - 10];
  return { x, y, width: Math.max(...boxes.map((b) => b.x + b.width)) + 10 - x, height: Math.max(...boxes.map((b) => b.y + b.height)) + 10 - y };
}

function makeButton(element, label, subject) {
  element.setAttribute("role", "button");
  element.setAttribute("tabindex", "0");
  element.setAttribute("aria-label", label);
  element.addEventListener("click", () => pick(subject));
  element.addEventListener("keydown", ({ key }) => (key === "Enter" || key === " ") && pick(subject));
}

export function highlight(subject) {
  chosen = subject;
  for (const [name, { element }] of nodes) element.classList.toggle("chosen", name === subject.node);
  for (const link of links) link.classList.toggle("chosen", link.dataset.link === subject.link);
}

// arc returns a curve between two nodes that bends to the left of the straight line, with the curve's midpoint and
// direction.
function arc(fromName, toName, bow) {
  const [from, to] = [nodes.get(fromName), nodes.get(toName)];
  if (!from || !to) return null;
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const length = Math.hypot(dx, dy) || 1;
  const off = bow * Math.max(1, length / 170); // a long arc has to clear the nodes between its ends
  const at = (times) => `${from.x + dx / 2 + (dy / length) * off * times} ${from.y + dy / 2 - (dx / length) * off * times}`;
  return { d: `M${from.x} ${from.y}Q${at(2)} ${to.x} ${to.y}`, middle: at(1), degrees: (Math.atan2(dy, dx) * 180) / Math.PI };
}

function sessionArc(session) {
  const ends = [session.a, session.b].sort((a, b) => leftOf(a) - leftOf(b));
  const curve = arc(...ends, bows[session.transport]);
  const condition = session.state === "established" ? "up" : session.external ? "awaited" : "down";
  const title = `BGP between ${session.a} and ${session.b} over ${session.transport}: ${session.state}\n${(session.note ?? []).join(" ")}`;
  return curve && svg("path", {
    class: `session ${session.transport} ${condition}`, d: curve.d, "data-key": session.a,
    click: () => pick({ node: session.a, topic: "sessions" }),
  }, svg("title", {}, title));
}

// showTree draws a flow from its explanations: joins as arrows from hop to hop, and data on the links that it crosses.
export function showTree(shown) {
  tree = shown;
  const branches = tree?.branches ?? [];
  patch(layers.joins, joinArrows(branches));
  patch(layers.data, dataLines(branches));
  patch(layers.stacks, labelStacks(branches));
  $("labels-key").hidden = !layers.stacks.hasChildNodes();
  patch(layers.marks, tree ? marks(tree) : []);
}

function joinArrows(branches) {
  const arrows = new Map();
  for (const { join } of branches) {
    for (let i = 1; i < join.length; i++) {
      const [from, to] = [join[i - 1].node, join[i].node];
      const curve = from !== to && arc(from, to, bows.join);
      if (!curve) continue;
      arrows.set(`${from} ${to}`, svg("g", { class: "join-hop", "data-from": from, "data-to": to },
        svg("path", { class: "shaft", d: curve.d }),
        svg("path", { class: "head", d: "M-5 -5L6 0L-5 5Z", transform: `translate(${curve.middle}) rotate(${curve.degrees})` })));
    }
  }
  return [...arrows.values()];
}

const linkBetween = (from, to) => links.find(({ dataset: { a, b } }) => (a === from && b === to) || (a === to && b === from));

function dataLines(branches) {
  const crossed = new Map();
  for (const branch of branches) {
    for (const { from, to } of branch.links) {
      const key = `${from} ${to}`;
      crossed.set(key, { from, to, moving: branch.moving || crossed.get(key)?.moving });
    }
  }
  return [...crossed.values()].map(({ from, to, moving }) => {
    const link = linkBetween(from, to);
    const d = link ? link.querySelector(".wire").getAttribute("d") : arc(from, to, 0)?.d; // two routers on one LAN have no link
    const classes = ["data-hop", moving && "moving", link?.dataset.a === to && "backward"].filter(Boolean).join(" ");
    return d && svg("g", { class: classes, "data-from": from, "data-to": to }, svg("path", { class: "band", d }), svg("path", { class: "packets", d }));
  });
}

// labelStacks writes on each link the labels that the data has there. Under ingress replication a link carries a copy for
// each viewer, with labels of its own, and the first branch is the chosen viewer's.
function labelStacks(branches) {
  const stacks = new Map();
  for (const { from, to, labels } of branches.flatMap((branch) => branch.links)) {
    const link = linkBetween(from, to);
    if (link && !stacks.has(link)) stacks.set(link, labels && stack(link, from, to, labels));
  }
  return [...stacks.values()];
}

// stack draws a box for each label in the middle of a link, with the top label at the top.
function stack(link, from, to, labels) {
  const wire = link.querySelector(".wire");
  const { x, y } = wire.getPointAtLength(wire.getTotalLength() / 2);
  const [width, height] = [8 + 6.1 * String(Math.max(...labels)).length, 13];
  const top = y - (labels.length * height) / 2;
  return svg("g", { class: "stack", "data-from": from, "data-to": to }, labels.flatMap((label, i) => [
    svg("rect", { x: x - width / 2, y: top + i * height, width, height }),
    svg("text", { x, y: top + i * height + 10 }, String(label)),
  ]));
}

// marks labels the nodes that have something to report, each with its most serious finding.
function marks({ branches, spare, stream, source }) {
  const said = new Map();
  for (const name of spare) said.set(name, ["spare", "spare copy"]);
  if (stream) said.set(source, ["count", `sent ${number(stream.sent)}`]);
  for (const { site, members } of branches) {
    const received = stream?.received[site];
    if (members.length > 0) said.set(site, ["count", received === undefined ? "joined" : `got ${number(received)}`]);
  }
  for (const branch of branches) {
    if (["broken", "unread"].includes(branch.verdict)) said.set(branch.break.router, ["break", "breaks here"]);
  }
  for (const { verdict, lsp_ends: router } of branches) {
    if (router && verdict === "broken") said.set(router, ["break", "LSP ends here"]);
  }
  return [...said].map(([name, [kind, text]]) => {
    const node = nodes.get(name);
    return node && svg("text", { class: `mark ${kind}`, "data-at": name, ...beside(name, node) }, text);
  });
}

// beside places a text on the side of a node that has the fewest links in the way, preferably under or over it.
function beside(name, { x, y, w, h }) {
  const headings = links.filter(({ dataset }) => dataset.a === name || dataset.b === name).map(({ dataset: { a, b } }) => {
    const far = nodes.get(a === name ? b : a);
    return Math.atan2(far.y - y, far.x - x);
  });
  const crowding = (heading) => Math.max(0.2, ...headings.map((other) => Math.cos(other - heading)));
  const sides = [
    [crowding(Math.PI / 2), { x, y: y + h + 15, "text-anchor": "middle" }],
    [crowding(-Math.PI / 2), { x, y: y - h - 7, "text-anchor": "middle" }],
    [crowding(0), { x: x + w + 6, y: y + 4, "text-anchor": "start" }],
    [crowding(Math.PI), { x: x - w - 6, y: y + 4, "text-anchor": "end" }],
  ];
  return sides.sort(([a], [b]) => a - b)[0][1];
}

$("show-sessions").addEventListener("change", ({ target }) => layers.sessions.classList.toggle("hidden", !target.checked));
