package cli

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/textfile"
)

var keyFormats = []string{"auto", "text", "hex", "base64", "raw", "pem", "jwk"}

// formatFlag adds --format, and checks it before anything is read or sent.
func formatFlag(cmd *command) *string {
	choices := strings.Join(keyFormats, ", ")
	format := cmd.Flags().String("format", "auto", "how the key is written, by `name`: "+choices)
	must(cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(keyFormats, cobra.ShellCompDirectiveNoFileComp)))
	cmd.step(func() error {
		if !slices.Contains(keyFormats, *format) {
			return fmt.Errorf("--format: want one of %s", choices)
		}
		return nil
	})
	return format
}

func (c *cli) importsMaterial(cmd *command) {
	format := formatFlag(cmd)
	cmd.labels["secret"], cmd.labels["pem"], cmd.labels["jwk"] = "the key", "the key", "the key"
	file := cmd.Flags().StringP("file", "f", stdinPath, "read the key from this `file`, where - is standard input")
	prepare(func(req *v1.ImportKeyRequest) error {
		input, err := c.readHidden(cmd.Context(), "The secret, on one line", "--file", *file)
		if err != nil {
			return err
		}
		return setMaterial(req, *format, input)
	})(cmd)
}

func setMaterial(req *v1.ImportKeyRequest, format string, input []byte) (err error) {
	text := string(textfile.Secret(input))
	if format == "auto" {
		if format, err = detectFormat(input, text); err != nil {
			return err
		}
	}
	secret := input
	switch packed := strings.Join(strings.Fields(text), ""); format {
	case "pem":
		// Only text around the blocks can be other than ASCII.
		req.Material = &v1.ImportKeyRequest_Pem{Pem: strings.ToValidUTF8(lineBreaks.Replace(text), "?") + "\n"}
		return nil
	case "jwk":
		if !utf8.ValidString(text) {
			return errors.New("the JWK is not UTF-8")
		}
		req.Material = &v1.ImportKeyRequest_Jwk{Jwk: text}
		return nil
	case "text":
		secret = []byte(text)
	case "hex":
		if secret, err = hex.DecodeString(packed); err != nil {
			return errors.New("the secret is not pairs of hex digits")
		}
	case "base64":
		standard := strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(packed, "="))
		if secret, err = base64.RawStdEncoding.DecodeString(standard); err != nil {
			return errors.New("the secret is not Base64")
		}
	}
	if len(secret) == 0 {
		return errors.New("the secret is empty: give it on standard input or in --file")
	}
	req.Material = &v1.ImportKeyRequest_Secret{Secret: secret}
	return nil
}

// detectFormat refuses to guess where a wrong guess would import other bytes
// than were meant, since that shows only when signatures stop matching.
func detectFormat(input []byte, text string) (string, error) {
	// Random bytes can begin with UTF-16's mark, and then decode to CJK.
	doubtful := !utf8.Valid(input) && strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxLatin1 })
	switch trimmed := strings.TrimSpace(text); {
	case strings.Contains(text, "-----BEGIN"):
		return "pem", nil
	case strings.Contains(text, `"kty"`):
		return "jwk", nil
	case strings.HasPrefix(trimmed, "ssh-") || strings.HasPrefix(trimmed, "ecdsa-sha2-"):
		return "", errors.New("this looks like an SSH public key, not a secret: convert it to PEM, or pass --format text")
	case doubtful || strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }):
		return "", errors.New("the secret is not UTF-8 text: save it as that, or pass --format raw to import every byte, a final line break too")
	case strings.ContainsAny(text, "\r\n"):
		return "", errors.New("the secret has several lines: keep one, or pass --format text, hex or base64")
	case trimmed != text || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }):
		return "", errors.New("the secret has a space at one end, or an invisible character: remove it, or pass --format text to keep it")
	}
	return "text", nil
}

func (c *cli) exportsMaterial(cmd *command) {
	format := formatFlag(cmd)
	shows(func(res *v1.ExportKeyResponse) error {
		material, err := formatMaterial(res, *format)
		if err != nil {
			return err
		}
		printDetails(c.stderr, res.GetKey())
		_, err = c.stdout.Write(material)
		return err
	})(cmd)
}

// formatMaterial writes what [setMaterial] reads back, given the same format.
func formatMaterial(res *v1.ExportKeyResponse, format string) ([]byte, error) {
	secret, text := res.GetSecret(), ""
	switch {
	case format == "jwk":
		text = res.GetJwk()
	case format == "pem" || (format == "auto" && len(secret) == 0):
		text = strings.TrimSpace(res.GetPem())
	case len(secret) == 0:
	case format == "raw":
		return secret, nil
	case format == "hex":
		text = hex.EncodeToString(secret)
	case format == "base64":
		text = base64.StdEncoding.EncodeToString(secret)
	case !isPlainText(string(secret)) || !bytes.Equal(textfile.Secret(secret), secret):
		return nil, errors.New("the secret is not a line of text: pass --format hex, base64 or raw")
	default:
		text = string(secret)
	}
	if text == "" {
		return nil, fmt.Errorf("--format: this key cannot be written as %s", format)
	}
	return []byte(text + "\n"), nil
}
