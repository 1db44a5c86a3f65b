"""Print the text that an executed notebook shows, for `make run`."""

import sys

import nbformat

if __name__ == "__main__":
    for cell in nbformat.read(sys.argv[1], as_version=4).cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stdout":
                print(output.text, end="")
            elif output.output_type == "execute_result":
                print(f"\n{output.data['text/plain']}\n")
    print(f"The executed notebook, with its figures, is {sys.argv[1]}")
