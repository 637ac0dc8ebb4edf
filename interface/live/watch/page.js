// Shows what the server sends. Only the tables come as HTML, which the server has escaped; all else is set as text.
import { showSliders } from "./sliders.js";

const $ = (selector) => document.querySelector(selector);
let state = {};
let socket;
let gone = false;

const send = (order) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(order));

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// Backticks mark code.
const prose = (text) => text.split("`").map((piece, index) => (index % 2 ? element("code", "", piece) : piece));

function say(place, text) {
  place.replaceChildren(...prose(text ?? ""));
  place.hidden = !text;
}

function fault({ severity, message, file, line, hint, excerpt }) {
  const made = element("div", `fault ${severity}`, element("p", "", element("b", "", severity), ...prose(message)));
  if (excerpt) {
    const slid = file === "--set" && Object.hasOwn(state.moved, excerpt.join("").split("=")[0]);
    const place = slid ? "A slider" : file.startsWith("--") ? file : `${file}, line ${line}`;
    const marked = element("mark", "", excerpt[1] || " ");
    made.append(element("small", "", place), element("pre", "", excerpt[0], marked, excerpt[2]));
  }
  if (hint) made.append(element("p", "aside", ...prose(hint)));
  return made;
}

function showTables(section, html) {
  const holder = section.querySelector(".tables");
  holder.innerHTML = html ?? "";
  for (const table of holder.querySelectorAll("table")) {
    const frame = element("div", "scroll");
    table.replaceWith(frame);
    frame.append(table);
  }
}

function showResults({ conclusion, note, tables, settings, subgroups, views, has_frontier }) {
  $("#output").hidden = false;
  $("#conclusion").textContent = conclusion;
  say($("#settings"), settings.length ? `Sliders have changed these results from the file’s: \`${settings.join("`, `")}\`.` : "");
  say($("#results .note"), note);
  showTables($("#results"), tables);
  $("#views").hidden = views.length < 2;
  $("#frontier").hidden = !has_frontier;
  $("#trace").hidden = !views.includes("states");
  for (const select of document.querySelectorAll(".subgroup")) {
    select.replaceChildren(...subgroups.map(([name, label]) => new Option(label, name)));
  }
}

function showFigure(section, { image, note, tables } = {}) {
  const img = section.querySelector("img");
  img.hidden = !image;
  if (image) {
    Object.assign(img, { src: image.address, alt: image.caption });
    img.style.setProperty("--width", `${image.points[0]}pt`);
  }
  say(section.querySelector(".note"), note);
  if (section.id === "trace") {
    section.querySelector("details").hidden = !tables;
    showTables(section, tables);
  }
}

function condition() {
  const kept = state.results ? " The results below are stale: they are the last good ones." : "";
  if (gone) return ["gone", "Not watching", "`sojourn watch` has stopped, so this page no longer follows your file."];
  if (state.broken === "file") return ["broken", "The model has errors", `The model has errors.${kept}`];
  if (state.broken) return ["broken", "A slider breaks the model", `The sliders’ values break the model.${kept}`];
  if (state.busy) return ["busy", "Computing…"];
  return Object.keys(state.moved).length ? ["moved", "Sliders moved"] : ["good", "Up to date"];
}

function show(news) {
  const [kind, status, banner] = condition();
  document.body.dataset.state = kind;
  $("#status").textContent = status + (kind === "broken" && state.results ? " · stale results" : "");
  say($("#banner"), banner);
  if (!state.file) return;
  $("#file").textContent = state.file;
  $("#title").textContent = state.title ?? state.file;
  document.title = `${banner ? "⚠ " : ""}${state.file} · Sojourn`;
  say($("#options"), state.options.length ? `With \`${state.options.join(" ")}\`` : "");
  if (news.faults) {
    const { shown, more } = news.faults;
    $("#faults").replaceChildren(...shown.map(fault), more ? `And ${more} more.` : "");
  }
  if (news.results) showResults(news.results);
  for (const name of ["diagram", "frontier", "trace"]) {
    if (news[name]) showFigure($(`#${name}`), news[name]);
    $(`#${name}`).classList.toggle("behind", state.drawing.includes(name));
  }
  for (const button of $("#views").children) button.ariaPressed = button.value === state.view;
  for (const select of document.querySelectorAll(".subgroup")) {
    select.value = state.subgroup;
    select.hidden = select.length < 2 || (select.closest("#diagram") && state.view !== "tree");
  }
  showSliders(state, send, gone || state.broken === "file");
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.onmessage = ({ data }) => {
    if (gone) return location.reload(); // a new server, perhaps with another model
    const news = JSON.parse(data);
    state = { ...state, ...news };
    show(news);
  };
  socket.onclose = () => {
    gone = true;
    show({});
    setTimeout(connect, 1000);
  };
}

for (const button of $("#views").children) button.onclick = () => send({ view: button.value });
for (const select of document.querySelectorAll(".subgroup")) select.onchange = () => send({ subgroup: select.value });
for (const img of document.images) img.onclick = () => img.classList.toggle("full");
connect();
