#!/usr/bin/env python3
"""Draws the median latencies in glass_bench.py's lines, on standard input, as an SVG chart."""
import json
import sys

NAMES = {"floor": "floor (no network)", "wfd": "wfd-rs", "tuned": "tuned GStreamer"}
COLOURS = {"floor": "#9aa5b1", "wfd": "#1f6feb", "tuned": "#d9822b"}
LEFT, LENGTH, ROW = 250, 380, 22


def main() -> None:
    lines = [json.loads(line) for line in sys.stdin if line.startswith('{"pair"')]
    bars = [line for line in lines if line["pair"] in NAMES and line["content"] == "scroll"]
    scale = LENGTH / max(bar["latency_p50_ms"] for bar in bars)
    shapes = ['<text x="10" y="22" font-weight="bold">Glass to glass, median (shorter is better)</text>']
    y, mode = 26, None
    for bar in bars:
        if bar["mode"] != mode:
            y, mode = y + 12, bar["mode"]
            shapes.append(f'<text x="10" y="{y + 13}">{mode}</text>')
        time = bar["latency_p50_ms"]
        shapes += [
            f'<text x="{LEFT - 8}" y="{y + 13}" text-anchor="end">{NAMES[bar["pair"]]}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{time * scale:.0f}" height="17" fill="{COLOURS[bar["pair"]]}"/>',
            f'<text x="{LEFT + time * scale + 6:.0f}" y="{y + 13}">{time:.1f} ms</text>',
        ]
        y += ROW
    print(f'<svg xmlns="http://www.w3.org/2000/svg" width="710" height="{y + 8}" font-family="sans-serif" '
          'font-size="13">', '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>", sep="\n")


if __name__ == "__main__":
    main()
