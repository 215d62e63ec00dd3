"use strict";

function level(utilisation) {
  return !utilisation ? "idle" : utilisation < 0.5 ? "low" : utilisation < 0.9 ? "high" : "full";
}

function fullest(cloudlet) {
  return Math.max(0, ...cloudlet.loads.map((load) => load.utilisation));
}

function shape(tag, attributes, text) {
  const made = document.createElementNS(document.getElementById("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (text) made.textContent = text;
  return made;
}

// Draws in pixels, and again after every move, so that marks and labels keep their size at any zoom.
class NetworkMap {
  constructor(svg, data, onPick) {
    Object.assign(this, { svg, data, onPick, chain: null, focus: data.switches });
    this.byName = new Map(data.switches.map((each) => [each.name, Object.assign(each, { cloudlets: [] })]));
    for (const cloudlet of data.cloudlets) this.byName.get(cloudlet.switch)?.cloudlets.push(cloudlet);
    const interest = (each) => each.cloudlets.length + (each.load?.utilisation ?? 0);
    this.byInterest = [...data.switches].sort((one, other) => interest(other) - interest(one));
    svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      const box = svg.getBoundingClientRect();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, event.clientX - box.left, event.clientY - box.top);
    }, { passive: false });
    svg.addEventListener("pointerdown", (event) => { this.pressed = { x: event.clientX, y: event.clientY, name: event.target.dataset.name }; });
    addEventListener("pointermove", (event) => this.drag(event));
    addEventListener("pointerup", () => {
      if (this.pressed?.name) onPick(this.pressed.name);
      this.pressed = null;
    });
    addEventListener("resize", () => this.frame(this.focus));
  }

  drag(event) {
    if (!this.pressed) return;
    const across = event.clientX - this.pressed.x, down = event.clientY - this.pressed.y;
    if (this.pressed.name && Math.hypot(across, down) < 4) return;
    this.left += across;
    this.top += down;
    this.pressed = { x: event.clientX, y: event.clientY };
    this.drawSoon();
  }

  zoom(factor, x = this.svg.clientWidth / 2, y = this.svg.clientHeight / 2) {
    this.scale *= factor;
    this.left = x - (x - this.left) * factor;
    this.top = y - (y - this.top) * factor;
    this.drawSoon();
  }

  named(names) {
    return names.map((name) => this.byName.get(name)).filter(Boolean);
  }

  // A large network is also zoomed to the chain.
  show(chain) {
    this.chain = chain;
    const on = this.named(chain ? [...chain.ends, ...(chain.route?.ingress ?? []), ...(chain.route?.egress ?? [])] : []);
    this.onRoute = new Set(on);
    this.frame(on.length && this.data.switches.length > 60 ? on : this.data.switches);
  }

  frame(switches) {
    this.focus = switches;
    const least = Math.min(1, 6 / Math.sqrt(this.data.switches.length));
    const [across, down] = ["x", "y"].map((axis) => {
      const values = switches.map((each) => each[axis]), low = Math.min(...values), high = Math.max(...values);
      return { middle: (low + high) / 2, size: Math.max(high - low, least / 2) };
    });
    const width = this.svg.clientWidth, height = this.svg.clientHeight;
    this.scale = Math.min((width - 130) / across.size, (height - 80) / down.size);
    this.left = width / 2 - across.middle * this.scale;
    this.top = height / 2 - down.middle * this.scale;
    this.draw();
  }

  drawSoon() {
    cancelAnimationFrame(this.pending);
    this.pending = requestAnimationFrame(() => this.draw());
  }

  at(each) {
    return [Math.round(each.x * this.scale + this.left), Math.round(each.y * this.scale + this.top)];
  }

  draw() {
    const { switches, links } = this.data, width = this.svg.clientWidth, height = this.svg.clientHeight;
    const radius = Math.max(1.8, Math.min(8, this.scale / Math.sqrt(switches.length) / 7));
    const visible = this.byInterest.filter((each) => {
      const [x, y] = this.at(each);
      return x > -20 && y > -20 && x < width + 20 && y < height + 20;
    });
    const line = (points) => `M${points.map((each) => this.at(each)).join("L")}`;
    const parts = [shape("path", { class: "links", d: links.map(([one, other]) => line([switches[one], switches[other]])).join("") })];
    const dimming = this.chain?.route?.ingress.length > 0, layers = [shape("g", { class: dimming ? "dim" : "" }), shape("g", {})];
    for (const each of [...visible].reverse()) layers[Number(this.onRoute.has(each))].append(...this.marks(each, radius));
    // Among many switches the route goes on top, or their marks would hide it.
    const crowded = visible.length > 60;
    parts.push(...(crowded ? layers : layers.slice(0, 1)));
    for (const leg of ["ingress", "egress"]) {
      const points = this.named(this.chain?.route?.[leg] ?? []);
      if (points.length > 1) parts.push(shape("path", { class: `leg ${leg}`, d: line(points) }));
    }
    if (!crowded) parts.push(layers[1]);
    for (const each of this.named(this.chain?.ends ?? [])) {
      const [cx, cy] = this.at(each);
      parts.push(shape("circle", { class: "end", cx, cy, r: radius + 3 }));
    }
    this.svg.replaceChildren(...parts, ...this.labels(visible, radius, crowded));
  }

  marks(each, radius) {
    const [x, y] = this.at(each), side = radius * 1.5 + 3, row = Math.min(each.cloudlets.length, 6);
    const titled = (mark, title) => { mark.append(shape("title", {}, title)); return mark; };
    const rules = each.load ? `${each.load.used}/${each.load.capacity} rules` : `${each.rules} rules, no limit`;
    const dot = shape("circle", { class: level(each.load?.utilisation), cx: x, cy: y, r: radius, "data-name": each.name });
    return [titled(dot, `switch ${each.name}\n${rules}`), ...each.cloudlets.map((cloudlet, number) => titled(
      shape("rect", {
        class: level(fullest(cloudlet)) + (cloudlet.name === this.chain?.cloudlet ? " host" : ""),
        x: x + (number % row - row / 2) * (side + 2) + 1, y: y - radius - (1 + Math.floor(number / row)) * (side + 2) - 2,
        width: side, height: side, "data-name": cloudlet.name,
      }),
      [`cloudlet ${cloudlet.name}`, ...cloudlet.loads.map((load) => `${load.resource} ${load.used}/${load.capacity}`)].join("\n"),
    ))];
  }

  // The most interesting first, and only those that overlap no other.
  labels(visible, radius, crowded) {
    const taken = [], found = [];
    const place = (text, x, y, kind) => {
      const half = text.length * 3.8 + 3;
      if (taken.some(([left, top, reach]) => Math.abs(left - x) < half + reach && Math.abs(top - y) < 15)) return;
      taken.push([x, y, half]);
      found.push(shape("text", { x, y, class: kind }, text));
    };
    const stops = this.named([...(this.chain?.ends ?? []), this.chain?.route?.egress[0]]);
    const others = crowded ? visible.slice(0, stops.length ? 0 : 10) : [...this.onRoute, ...visible];
    for (const each of new Set([...stops, ...others])) {
      const [x, y] = this.at(each);
      place(each.name, x, y + radius + 15, this.onRoute.has(each) ? "strong" : "");
    }
    for (const [one, other, delay] of visible.length > 25 ? [] : this.data.links) {
      const [[x1, y1], [x2, y2]] = [one, other].map((end) => this.at(this.data.switches[end]));
      if (Math.hypot(x1 - x2, y1 - y2) > 70) place(delay, (x1 + x2) / 2, (y1 + y2) / 2 + 4, "delay");
    }
    return found;
  }
}
