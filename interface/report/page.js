// Shows the stop that the slider is at. Every figure was worked out when the page was written.
const slider = document.getElementById("wtp");
if (slider) {
  const { stops, strategies } = JSON.parse(document.getElementById("stops").textContent);
  const reset = document.getElementById("reset");
  const names = (indices) => {
    const rest = indices.length > 3 ? [`${indices.length - 3} more`] : [];
    return [...indices.slice(0, 3).map((index) => strategies[index]), ...rest].join(" or ");
  };

  const show = () => {
    const stop = stops[slider.valueAsNumber];
    document.getElementById("at").textContent = stop.text;
    slider.setAttribute("aria-valuetext", stop.text);
    document.querySelectorAll(".decision").forEach((card, group) => {
      const { best, mean, shares } = stop.groups[group];
      card.querySelector(".best").textContent = names(best);
      card.querySelector(".mean")?.replaceChildren(names(mean));
      card.querySelectorAll("li").forEach((row, index) => {
        const [share, text] = shares[index];
        row.querySelector(".share").textContent = text;
        row.style.setProperty("--share", share);
        row.classList.toggle("wins", best.includes(index));
      });
    });
  };

  slider.addEventListener("input", show);
  reset.addEventListener("click", () => {
    slider.value = slider.defaultValue;
    show();
  });
  document.getElementById("control").hidden = false;
  show();
}
