// Each figure gets a button that saves it as an SVG file. Its styles become attributes, which every editor reads.
const PAINT = ["fill", "fill-opacity", "stroke", "stroke-width", "stroke-linecap", "stroke-linejoin", "opacity"];
const LETTERING = ["fill", "font-size", "font-weight"];
const MARGIN = 6;

function standalone(figure) {
  const paper = document.body.appendChild(document.createElement("div"));
  paper.className = "paper";
  const svg = paper.appendChild(figure.querySelector("svg").cloneNode(true));
  const heading = svg.appendChild(document.createElementNS(svg.namespaceURI, "text"));
  heading.textContent = figure.querySelector("figcaption small").textContent;
  heading.setAttribute("y", -12);

  for (const element of svg.querySelectorAll("path, rect, text, tspan")) {
    const style = getComputedStyle(element);
    for (const name of element.matches("text, tspan") ? LETTERING : PAINT) {
      element.setAttribute(name, style.getPropertyValue(name));
    }
    // Many converters ignore dominant-baseline, so the shift is spelled out.
    if (element.matches("text")) element.setAttribute("dy", "0.35em");
  }
  svg.setAttribute("font-family", "Helvetica, Arial, sans-serif");
  const box = svg.getBBox();
  const [width, height] = [box.width, box.height].map((side) => Math.ceil(side) + 2 * MARGIN);
  svg.setAttribute("viewBox", [Math.floor(box.x) - MARGIN, Math.floor(box.y) - MARGIN, width, height].join(" "));
  svg.setAttribute("width", width);
  svg.setAttribute("height", height);
  paper.remove();
  return new XMLSerializer().serializeToString(svg);
}

function save(figure) {
  const owner = figure.closest(".card").querySelector("h2").firstChild.textContent;
  const name = `${owner.trim()}-${figure.querySelector("figcaption b").textContent}`;
  const link = document.createElement("a");
  link.download = `${name.replace(/[^\p{L}\p{N}=.]+/gu, "-").slice(0, 100)}.svg`;
  link.href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(standalone(figure))}`;
  link.click();
}

for (const figure of document.querySelectorAll("figure")) {
  const button = Object.assign(document.createElement("button"), { className: "save", textContent: "Save SVG" });
  button.addEventListener("click", () => save(figure));
  figure.querySelector("figcaption").prepend(button);
}
