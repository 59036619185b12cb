// An orthographic view of each canvas's points and cameras.
const EDGES = [[0, 1], [0, 2], [0, 3], [0, 4], [1, 2], [2, 3], [3, 4], [4, 1]];

for (const canvas of document.querySelectorAll("canvas[data-space]")) {
  const space = JSON.parse(canvas.dataset.space);
  const pen = canvas.getContext("2d");
  let yaw = 0.4, pitch = 0.6, zoom = canvas.height / 2000;

  const project = ([x, y, z]) => {
    const depth = z * Math.cos(yaw) - x * Math.sin(yaw);
    return [
      canvas.width / 2 + zoom * (x * Math.cos(yaw) + z * Math.sin(yaw)),
      canvas.height / 2 + zoom * (y * Math.cos(pitch) - depth * Math.sin(pitch)),
    ];
  };

  const drawCameras = (cameras, colour, width) => {
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.beginPath();
    for (const corners of cameras) {
      for (const [from, to] of EDGES) {
        pen.moveTo(...project(corners[from]));
        pen.lineTo(...project(corners[to]));
      }
    }
    pen.stroke();
  };

  const draw = () => {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.fillStyle = "#c8d0dc";
    for (const point of space.points) pen.fillRect(...project(point), 1.5, 1.5);
    drawCameras(space.true, "#3d9bff", 3);
    drawCameras(space.found, "#ffa630", 1);
  };

  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    yaw -= event.movementX / 200;
    pitch += event.movementY / 200;
    draw();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom *= Math.exp(-event.deltaY / 600);
    draw();
  });
  draw();
}
