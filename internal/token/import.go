package token

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/textfile"
)

// MaxImportBytes is the size of the longest PEM or JWK text.
const MaxImportBytes = 32 << 10

// go-jose stops at 4,096 bits, and has only this way to be told otherwise.
func init() { jose.MaxRSAModulusBits = max(jose.MaxRSAModulusBits, maxRSABits) }

// Imported is a key from outside, ready for [LoadKey].
type Imported struct {
	Algorithm hallpassv1.Algorithm
	Material  []byte
	// ID is a JWK's `kid`.
	ID string
	// VerifyOnly is set if a JWK's `key_ops` leaves out signing.
	VerifyOnly bool
}

// Format keeps the material out of logs.
func (i Imported) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "[imported key %q]", i.ID) }

// The parsers' own errors are never passed on, since some quote their input.
var (
	errTooLong   = fmt.Errorf("the key's text is over %d bytes", MaxImportBytes)
	errEncrypted = errors.New("the key is encrypted; decrypt it first, as with `openssl pkey -in FILE`")
)

// ImportPEM reads one private key, public key or certificate. Certificates
// beside a key, or after the first in a chain, are passed over. An UNSPECIFIED
// alg means the one that the key implies.
func ImportPEM(text string, alg hallpassv1.Algorithm) (Imported, error) {
	if len(text) > MaxImportBytes {
		return Imported{}, errTooLong
	}
	var keys, certificates []*pem.Block
	data, blocks := textfile.Decode([]byte(text)), 0
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		blocks++
		switch block.Type {
		case "EC PARAMETERS":
		case "CERTIFICATE":
			certificates = append(certificates, block)
		default:
			keys = append(keys, block)
		}
	}
	// Decode skips what it cannot read, which would put an issuer's key in place of its leaf's.
	if blocks < max(bytes.Count(data, []byte("-----BEGIN")), bytes.Count(data, []byte("-----END"))) {
		return Imported{}, errors.New("a PEM block is damaged, indented or cut short")
	}
	if len(keys) > 1 {
		return Imported{}, fmt.Errorf("the text holds %d keys; import one at a time", len(keys))
	}
	if keys = append(keys, certificates...); len(keys) == 0 {
		return Imported{}, errors.New("the text holds no key or certificate between -----BEGIN and -----END lines")
	}
	key, err := parseBlock(keys[0])
	if err != nil {
		return Imported{}, err
	}
	return importKey(key, alg)
}

func parseBlock(block *pem.Block) (key any, err error) {
	if block.Type == "ENCRYPTED PRIVATE KEY" || strings.Contains(block.Headers["Proc-Type"], "ENCRYPTED") {
		return nil, errEncrypted
	}
	if bits := privateRSABits(block.Bytes); bits > maxRSABits {
		return nil, fmt.Errorf("the RSA key has %d bits, and must have %d to %d", bits, minRSABits, maxRSABits)
	}
	switch block.Type {
	case "PRIVATE KEY":
		key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	case "RSA PRIVATE KEY":
		key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	case "EC PRIVATE KEY":
		key, err = x509.ParseECPrivateKey(block.Bytes)
	case "PUBLIC KEY":
		key, err = x509.ParsePKIXPublicKey(block.Bytes)
	case "RSA PUBLIC KEY":
		key, err = x509.ParsePKCS1PublicKey(block.Bytes)
	case "CERTIFICATE":
		var certificate *x509.Certificate
		if certificate, err = x509.ParseCertificate(block.Bytes); err == nil {
			key = certificate.PublicKey
		}
	case "OPENSSH PRIVATE KEY":
		return nil, errors.New("the key is in OpenSSH's format; convert it to PKCS #8")
	default:
		return nil, errors.New("the PEM block is not a private key, a public key or a certificate")
	}
	if err != nil {
		return nil, fmt.Errorf("the %s block is damaged, or is for a curve or algorithm other than P-256, Ed25519 and RSA", block.Type)
	}
	return key, nil
}

// privateRSABits sizes a private RSA key in PKCS #1 or #8, and gives 0 for anything
// else. x509 computes with the numbers as it parses, for minutes if they are huge.
func privateRSABits(der []byte) int {
	var wrapper struct {
		Version   int
		Algorithm pkix.AlgorithmIdentifier
		Key       []byte
	}
	if _, err := asn1.Unmarshal(der, &wrapper); err == nil {
		der = wrapper.Key
	}
	var key struct{ Version, N, E, D, P, Q *big.Int }
	if _, err := asn1.Unmarshal(der, &key); err != nil {
		return 0
	}
	return max(key.N.BitLen(), key.P.BitLen(), key.Q.BitLen())
}

func importKey(key any, want hallpassv1.Algorithm) (Imported, error) {
	// It would sign, but could never be exported as a JWK.
	if private, ok := key.(*rsa.PrivateKey); ok && len(private.Primes) > 2 {
		return Imported{}, fmt.Errorf("the RSA key has %d primes, and must have 2", len(private.Primes))
	}
	alg, err := fit(publicHalf(key), want)
	if err != nil {
		return Imported{}, err
	}
	marshal := x509.MarshalPKIXPublicKey
	if _, private := key.(crypto.Signer); private {
		marshal = x509.MarshalPKCS8PrivateKey
	}
	material, err := marshal(key)
	if err != nil {
		return Imported{}, errors.New("the key's numbers are impossible")
	}
	// A JWK states both halves, and PKCS #8 derives one from the other.
	loaded, err := readMaterial(alg, material)
	if err != nil || !loaded.public.(interface{ Equal(crypto.PublicKey) bool }).Equal(publicHalf(key)) {
		return Imported{}, errors.New("the key's private and public halves do not match")
	}
	return Imported{Algorithm: alg, Material: material}, nil
}

// ImportJWK reads one JSON Web Key. An UNSPECIFIED alg means the key's own
// `alg`, or else the one that it implies: HS256 for a secret.
func ImportJWK(text string, alg hallpassv1.Algorithm) (Imported, error) {
	if len(text) > MaxImportBytes {
		return Imported{}, errTooLong
	}
	data := textfile.Decode([]byte(text))
	var stated jwkUses
	if json.Unmarshal(data, &stated) != nil {
		return Imported{}, errors.New("the text is not a JSON Web Key")
	}
	alg, err := stated.algorithm(alg)
	if err != nil {
		return Imported{}, err
	}
	verifyOnly := stated.Ops != nil && !slices.Contains(stated.Ops, "sign")
	var jwk jose.JSONWebKey
	if jwk.UnmarshalJSON(data) != nil {
		return Imported{}, fmt.Errorf("the JSON Web Key has a missing or damaged member, or over %d bits, or its kty is not oct, EC, OKP or RSA", maxRSABits)
	}
	secret, symmetric := jwk.Key.([]byte)
	if !symmetric {
		imported, err := importKey(jwk.Key, alg)
		imported.ID, imported.VerifyOnly = jwk.KeyID, verifyOnly
		return imported, err
	}
	if alg == hallpassv1.Algorithm_ALGORITHM_UNSPECIFIED {
		alg = hallpassv1.Algorithm_ALGORITHM_HS256
	}
	if !Symmetric(alg) {
		return Imported{}, misfit("HMAC", alg)
	}
	_, err = readMaterial(alg, secret)
	return Imported{Algorithm: alg, Material: secret, ID: jwk.KeyID, VerifyOnly: verifyOnly}, err
}

// jwkUses is what a JWK says that it is for.
type jwkUses struct {
	Alg  string   `json:"alg"`
	Crv  string   `json:"crv"`
	Use  string   `json:"use"`
	Ops  []string `json:"key_ops"`
	Keys []any    `json:"keys"`
}

// algorithm checks the stated uses, and joins them with want.
func (stated jwkUses) algorithm(want hallpassv1.Algorithm) (hallpassv1.Algorithm, error) {
	switch {
	case stated.Keys != nil:
		return 0, errors.New("the text is a key set; import one of its keys at a time")
	case stated.Use != "" && stated.Use != "sig",
		stated.Ops != nil && !slices.Contains(stated.Ops, "sign") && !slices.Contains(stated.Ops, "verify"):
		return 0, errors.New("the key's use or key_ops says that it is not for signatures")
	case slices.Contains([]string{"P-384", "P-521", "secp256k1", "Ed448", "X25519", "X448"}, stated.Crv):
		return 0, fmt.Errorf("the key is on the curve %s, and must be on P-256 or Ed25519", stated.Crv)
	case stated.Alg == "":
		return want, nil
	}
	alg := algorithmNamed(stated.Alg)
	if alg == hallpassv1.Algorithm_ALGORITHM_UNSPECIFIED {
		return 0, fmt.Errorf("the key's alg is not supported: %w", errAlgorithm)
	}
	if want != hallpassv1.Algorithm_ALGORITHM_UNSPECIFIED && want != alg {
		return 0, misfit(stated.Alg, want)
	}
	return alg, nil
}
