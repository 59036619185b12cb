// An orthographic view of each canvas's points and cameras.
const EDGES = [[0, 1], [0, 2], [0, 3], [0, 4], [1, 2], [2, 3], [3, 4], [4, 1]];
const STYLES = { true: ["#3d9bff", 4], found: ["#ffa630", 1.5], placed: ["#3d9bff", 1.5], query: ["#ffa630", 2.5], doubted: ["#ff4d7d", 2.5] };
const POINTER_REACH = 25;
const FEW_POINTS = 3000;

for (const canvas of document.querySelectorAll("canvas[data-space]")) {
  const space = JSON.parse(canvas.dataset.space);
  const pen = canvas.getContext("2d");
  let yaw = 0.4, pitch = 0.6, zoom = canvas.height / 2000, pointer = null;

  const dot = space.points.length < FEW_POINTS ? 2.8 : 1.8;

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

  const nameNearestCamera = () => {
    let nearest = { distance: POINTER_REACH };
    for (const [name, corners] of space.groups.flatMap((group) => Object.entries(group.cameras))) {
      const [x, y] = project(corners[0]);
      const distance = Math.hypot(x - pointer[0], y - pointer[1]);
      if (distance < nearest.distance) nearest = { distance, name, corners };
    }
    if (!nearest.name) return;
    drawCameras([nearest.corners], "#fff", 2.5);
    pen.fillStyle = "#fff";
    pen.font = `${(14 * canvas.width) / canvas.clientWidth}px system-ui, sans-serif`;
    pen.textBaseline = "top";
    pen.fillText(nearest.name, 12, 12);
  };

  const draw = () => {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.fillStyle = "#c8d0dc";
    for (const point of space.points) pen.fillRect(...project(point), dot, dot);
    for (const { style, cameras } of space.groups) drawCameras(Object.values(cameras), ...STYLES[style]);
    if (pointer) nameNearestCamera();
  };

  canvas.addEventListener("pointermove", (event) => {
    pointer = [event.offsetX, event.offsetY].map((offset) => (offset * canvas.width) / canvas.clientWidth);
    if (event.buttons) {
      yaw -= event.movementX / 200;
      pitch += event.movementY / 200;
    }
    draw();
  });
  canvas.addEventListener("wheel", (event) => {
    // Otherwise the wheel scrolls the page.
    if (document.activeElement !== canvas) return;
    event.preventDefault();
    zoom *= Math.exp(-event.deltaY / 600);
    draw();
  });
  draw();
}
