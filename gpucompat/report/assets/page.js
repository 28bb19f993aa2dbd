"use strict";
// What every part of the page uses.

// Strings among the children become text nodes, so no name or message is ever parsed as HTML.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

const number = (value) => value.toLocaleString("en");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const verdictLabel = (group, label) => element("span", `verdict ${group}`, label);
const section = (title, ...content) => element("section", "", element("h3", "", title), ...content);
const warning = (text) => element("p", "warning", text);
const facts = (pairs) => element("dl", "", ...pairs.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]));

function table(className, heading, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  return element("table", className, row("th", heading), ...rows.map((cells) => row("td", cells)));
}

// A page opened from disk may not fetch, so each data file is a script that calls deliver().
function deliver(data) {
  document.currentScript.delivered = data;
}

function load(name) {
  return new Promise((resolve, reject) => {
    const script = element("script");
    script.src = `data/${name}.js`;
    script.onload = script.onerror = () => {
      script.remove();
      if (script.delivered) resolve(script.delivered);
      else reject(new Error(`data/${name}.js is missing or damaged. Keep the report's folder together.`));
    };
    document.head.append(script);
  });
}
