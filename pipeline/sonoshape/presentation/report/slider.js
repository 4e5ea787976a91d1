const steps = JSON.parse(document.getElementById("steps").textContent);
const slider = document.getElementById("slider");

slider.addEventListener("input", () => {
  const step = steps[slider.valueAsNumber - 1];
  document.getElementById("preview").src = step.picture;
  document.getElementById("cursor").style.left = step.place;
  document.getElementById("step").textContent = step.label;
});
