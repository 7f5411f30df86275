// Command apidoc writes the API reference from the comments in the protos.
//
//	buf build -o - | go run ./internal/cmd/apidoc [docs/api.md]
//
// It fails if anything has no comment, an RPC has no role or a service has no
// example.
package main

import (
	"fmt"
	"io"
	"os"
)

func main() {
	path := "docs/api.md"
	if len(os.Args) > 1 {
		path = os.Args[1]
	}
	if err := run(path); err != nil {
		fmt.Fprintln(os.Stderr, "apidoc:", err)
		os.Exit(1)
	}
}

func run(path string) error {
	image, err := io.ReadAll(os.Stdin)
	if err != nil {
		return err
	}
	page, err := render(image)
	if err != nil {
		return err
	}
	return os.WriteFile(path, page, 0o644)
}
