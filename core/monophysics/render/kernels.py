"""Alpha compositing and its hand-written adjoint in Taichi, under two schedules.

The serial schedule gives each thread an image and walks its Gaussians from front to back, so it
needs no atomics. The parallel one gives each thread a pixel and walks its tile's list.

A splat is six numbers: its mean, its conic's xx, xy and yy, and its opacity. The last channel of
an image is its alpha, which is the composite of a feature that is 1 everywhere.

The adjoint also walks from front to back. With g the pixel's gradient and c a splat's features,
dL/dalpha = T g.c - behind / (1 - alpha), where T is the light that reaches the splat and `behind`
is g's product with all that later splats add: at first g.pixel, less each splat's part in turn.
"""

from typing import Any

from monophysics.machine.compiler import ti

# gsplat's thresholds
MAX_ALPHA = 0.999
MIN_ALPHA = 1 / 255
MIN_LIGHT = 1e-4
TILE = 8  # px
SPAN_SLACK = 0.01  # px, for rounding

Constant: Any = ti.template()
Floats3: Any = ti.types.ndarray(dtype=ti.f32, ndim=3)
Floats4: Any = ti.types.ndarray(dtype=ti.f32, ndim=4)
Ints1: Any = ti.types.ndarray(dtype=ti.i32, ndim=1)
Ints2: Any = ti.types.ndarray(dtype=ti.i32, ndim=2)
Ints3: Any = ti.types.ndarray(dtype=ti.i32, ndim=3)
Splat: Any = ti.types.vector(6, ti.f32)
Pair: Any = ti.types.vector(2, ti.f32)
Span: Any = ti.types.vector(2, ti.i32)
Walk: Any = ti.types.vector(2, ti.f64)


@ti.func
def _splat(splats: Constant, image: ti.i32, index: ti.i32) -> Splat:
    return ti.Vector([splats[image, index, k] for k in ti.static(range(6))])


@ti.func
def _response(splat: Splat, column: ti.i32, row: ti.i32) -> ti.f32:
    """The splat's opacity times its Gaussian at a pixel."""
    x, y = splat[0] - column, splat[1] - row
    power = 0.5 * (splat[2] * x * x + splat[4] * y * y) + splat[3] * x * y
    return ti.select(power < 0, 0.0, splat[5] * ti.exp(-power))


@ti.func
def _shade(response: ti.f32, light: ti.f32) -> Pair:
    """A splat's alpha at a pixel (0 if skipped) and the light behind it (0 once it is full)."""
    alpha = ti.select(response < MIN_ALPHA, 0.0, ti.min(response, MAX_ALPHA))
    remaining = light * (1 - alpha)
    full = remaining <= MIN_LIGHT
    return ti.Vector([ti.select(full, 0.0, alpha), ti.select(full, 0.0, remaining)])


@ti.func
def _span(splat: Splat, most_power: ti.f32, row: ti.i32, first: ti.i32, end: ti.i32) -> Span:
    """Of a row's columns from `first` to before `end`, those where the splat can show."""
    y = splat[1] - row
    middle = splat[0] + splat[3] * y / splat[2]
    least_power = 0.5 * y * y * (splat[4] - splat[3] * splat[3] / splat[2])
    half = ti.sqrt(ti.max(2 * (most_power - least_power) / splat[2], 0.0)) + SPAN_SLACK
    low, high = ti.max(middle - half, first), ti.min(middle + half, end - 1)
    return ti.Vector([ti.ceil(low, ti.i32), ti.floor(high, ti.i32) + 1])


@ti.func
def _walk(splat: Splat, column: ti.i32, row: ti.i32) -> Walk:
    """The response at a pixel, and its ratio to the next: along a row, no more `exp` is needed."""
    x, y = splat[0] - column, splat[1] - row
    ratio = ti.exp(ti.f64(splat[2] * (x - 0.5) + splat[3] * y))
    return ti.Vector([ti.f64(_response(splat, column, row)), ratio])


@ti.func
def _shade_adjoint(
    splat: Splat, column: ti.i32, row: ti.i32, alpha: ti.f32, front: ti.f32, behind: ti.f32
) -> Splat:
    """The gradient of a splat's six numbers at one pixel, where `front` is T g.c."""
    x, y = splat[0] - column, splat[1] - row
    by_power = ti.select(alpha < MAX_ALPHA, -alpha * (front - behind / (1 - alpha)), 0.0)
    return by_power * ti.Vector(
        [
            splat[2] * x + splat[3] * y,
            splat[3] * x + splat[4] * y,
            0.5 * x * x,
            x * y,
            0.5 * y * y,
            -1 / splat[5],
        ]
    )


@ti.kernel
def serial_forward(  # type: ignore[no-untyped-def]
    splats: Floats3,
    features: Floats3,
    order: Ints2,
    boxes: Ints3,
    light: Floats3,
    pixels: Floats4,
    channels: Constant,
):
    """Composite into `pixels` (B, H, W, C), which starts at 0 as `light` (B, H, W) does at 1."""
    ti.loop_config(block_dim=1)
    for b in range(splats.shape[0]):
        for rank in range(splats.shape[1]):
            i = order[b, rank]
            splat = _splat(splats, b, i)
            feature = ti.Vector([features[b, i, c] for c in ti.static(range(channels))])
            most_power, bend = ti.log(splat[5] / MIN_ALPHA), ti.exp(ti.f64(-splat[2]))
            for row in range(boxes[b, i, 1], boxes[b, i, 3]):
                first, end = _span(splat, most_power, row, boxes[b, i, 0], boxes[b, i, 2])
                upcoming, ratio = _walk(splat, first, row)
                for column in range(first, end):
                    response, reaching = ti.f32(upcoming), light[b, row, column]
                    upcoming, ratio = upcoming * ratio, ratio * bend
                    if reaching > 0:
                        alpha, remaining = _shade(response, reaching)
                        light[b, row, column] = remaining
                        if alpha > 0:
                            for c in ti.static(range(channels)):
                                added = alpha * reaching * feature[c]
                                pixels[b, row, column, c] = pixels[b, row, column, c] + added


@ti.kernel
def serial_backward(  # type: ignore[no-untyped-def]
    splats: Floats3,
    features: Floats3,
    order: Ints2,
    boxes: Ints3,
    light: Floats3,
    behind: Floats3,
    by_pixels: Floats4,
    by_splats: Floats3,
    by_features: Floats3,
    channels: Constant,
):
    """Fill `by_splats` and `by_features`. `light` and `behind` (B, H, W) are used up."""
    ti.loop_config(block_dim=1)
    for b in range(splats.shape[0]):
        for rank in range(splats.shape[1]):
            i = order[b, rank]
            splat = _splat(splats, b, i)
            feature = ti.Vector([features[b, i, c] for c in ti.static(range(channels))])
            by_splat, by_feature = ti.Vector.zero(ti.f32, 6), ti.Vector.zero(ti.f32, channels)
            most_power, bend = ti.log(splat[5] / MIN_ALPHA), ti.exp(ti.f64(-splat[2]))
            for row in range(boxes[b, i, 1], boxes[b, i, 3]):
                first, end = _span(splat, most_power, row, boxes[b, i, 0], boxes[b, i, 2])
                upcoming, ratio = _walk(splat, first, row)
                for column in range(first, end):
                    response, reaching = ti.f32(upcoming), light[b, row, column]
                    upcoming, ratio = upcoming * ratio, ratio * bend
                    if reaching > 0:
                        alpha, remaining = _shade(response, reaching)
                        light[b, row, column] = remaining
                        if alpha > 0:
                            by_pixel = ti.Vector(
                                [by_pixels[b, row, column, c] for c in ti.static(range(channels))]
                            )
                            front = reaching * by_pixel.dot(feature)
                            later = behind[b, row, column] - alpha * front
                            behind[b, row, column] = later
                            by_splat += _shade_adjoint(splat, column, row, alpha, front, later)
                            by_feature += alpha * reaching * by_pixel
            for k in ti.static(range(6)):
                by_splats[b, i, k] = by_splat[k]
            for c in ti.static(range(channels)):
                by_features[b, i, c] = by_feature[c]


@ti.func
def _tile(image: ti.i32, row: ti.i32, column: ti.i32, height: ti.i32, width: ti.i32) -> ti.i32:
    down, across = (height + TILE - 1) // TILE, (width + TILE - 1) // TILE
    return (image * down + row // TILE) * across + column // TILE


@ti.kernel
def parallel_forward(  # type: ignore[no-untyped-def]
    splats: Floats3,
    features: Floats3,
    listed: Ints1,
    starts: Ints1,
    pixels: Floats4,
    channels: Constant,
):
    """Fill `pixels`. Tile k's Gaussians are `listed[starts[k]:starts[k + 1]]`, nearest first."""
    for b, row, column in ti.ndrange(pixels.shape[0], pixels.shape[1], pixels.shape[2]):
        tile = _tile(b, row, column, pixels.shape[1], pixels.shape[2])
        pixel = ti.Vector.zero(ti.f32, channels)
        entry, end, reaching = starts[tile], starts[tile + 1], 1.0
        while entry < end and reaching > 0:
            i = listed[entry]
            alpha, remaining = _shade(_response(_splat(splats, b, i), column, row), reaching)
            if alpha > 0:
                for c in ti.static(range(channels)):
                    pixel[c] += alpha * reaching * features[b, i, c]
            entry, reaching = entry + 1, remaining
        for c in ti.static(range(channels)):
            pixels[b, row, column, c] = pixel[c]


@ti.kernel
def parallel_backward(  # type: ignore[no-untyped-def]
    splats: Floats3,
    features: Floats3,
    listed: Ints1,
    starts: Ints1,
    behind: Floats3,
    by_pixels: Floats4,
    by_splats: Floats3,
    by_features: Floats3,
    channels: Constant,
):
    """Add to `by_splats` and `by_features`, which start at 0."""
    for b, row, column in ti.ndrange(behind.shape[0], behind.shape[1], behind.shape[2]):
        tile = _tile(b, row, column, behind.shape[1], behind.shape[2])
        by_pixel = ti.Vector([by_pixels[b, row, column, c] for c in ti.static(range(channels))])
        later = behind[b, row, column]
        entry, end, reaching = starts[tile], starts[tile + 1], 1.0
        while entry < end and reaching > 0:
            i = listed[entry]
            splat = _splat(splats, b, i)
            alpha, remaining = _shade(_response(splat, column, row), reaching)
            if alpha > 0:
                feature = ti.Vector([features[b, i, c] for c in ti.static(range(channels))])
                front = reaching * by_pixel.dot(feature)
                later -= alpha * front
                by_splat = _shade_adjoint(splat, column, row, alpha, front, later)
                for k in ti.static(range(6)):
                    by_splats[b, i, k] += by_splat[k]
                for c in ti.static(range(channels)):
                    by_features[b, i, c] += alpha * reaching * by_pixel[c]
            entry, reaching = entry + 1, remaining
