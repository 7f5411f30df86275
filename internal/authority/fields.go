package authority

import (
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/fault"
)

// Limits on the fields of requests.
const (
	maxNameBytes    = 256
	maxSubjectBytes = 1024
	maxListItems    = 256
	// maxSpan keeps every sum of a time and a duration within range.
	maxSpan = 100 * 365 * 24 * time.Hour
)

// checkText refuses text that is too long, or that could pass for more than one line.
func checkText(field, text string, maxBytes int) error {
	switch {
	case len(text) > maxBytes:
		return fault.Invalid(field, "is over %d bytes", maxBytes)
	case strings.ContainsFunc(text, unicode.IsControl):
		return fault.Invalid(field, "has a control character")
	}
	return nil
}

func requireText(field, text string, maxBytes int) error {
	if text == "" {
		return fault.Invalid(field, "is required")
	}
	return checkText(field, text, maxBytes)
}

// checkWords refuses a list that is too long, or whose items could not be told apart when joined.
func checkWords(field string, items []string) error {
	if len(items) > maxListItems {
		return fault.Invalid(field, "has over %d items", maxListItems)
	}
	for _, item := range items {
		if item == "" || strings.ContainsFunc(item, unicode.IsSpace) {
			return fault.Invalid(field, "%s is empty or has a space", decision.Quote(item))
		}
		if err := checkText(field, item, maxNameBytes); err != nil {
			return err
		}
	}
	return nil
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// checkName accepts names that need no escaping in a URL, a header or a shell.
func checkName(field, name string) error {
	if !namePattern.MatchString(name) {
		return fault.Invalid(field, "must be 1 to 63 letters, digits, dots, hyphens and underscores, beginning with a letter or digit")
	}
	return nil
}

// checkEnum refuses a number that names no value, which proto3 lets through.
func checkEnum(field string, value protoreflect.Enum) error {
	if value.Descriptor().Values().ByNumber(value.Number()) == nil {
		return fault.Invalid(field, "%d is not a known value", value.Number())
	}
	return nil
}

func requireEnum(field string, value protoreflect.Enum) error {
	if value.Number() == 0 {
		return fault.Invalid(field, "is required")
	}
	return checkEnum(field, value)
}

// span reads an optional duration within bounds.
func span(field string, d *durationpb.Duration, fallback, least, most time.Duration) (time.Duration, error) {
	if d == nil {
		return fallback, nil
	}
	if value := d.AsDuration(); d.IsValid() && least <= value && value <= most {
		return value, nil
	}
	return 0, fault.Invalid(field, "must be between %s and %s", spell(least), spell(most))
}

// checkTime refuses a time so early that it could be taken for none.
func checkTime(field string, t *timestamppb.Timestamp) error {
	if t != nil && (!t.IsValid() || t.Seconds <= 0) {
		return fault.Invalid(field, "is not a valid time after 1970")
	}
	return nil
}

// expiryOf reads a request's ttl or expire_time. It is zero if neither is set.
func expiryOf(now time.Time, ttl *durationpb.Duration, field string, at *timestamppb.Timestamp) (time.Time, error) {
	switch {
	case ttl != nil && at != nil:
		return time.Time{}, fault.Invalid("ttl", "cannot be set together with %s", field)
	case ttl != nil:
		life, err := span("ttl", ttl, 0, time.Second, maxSpan)
		return now.Add(life), err
	case at == nil:
		return time.Time{}, nil
	case !at.IsValid():
		return time.Time{}, fault.Invalid(field, "is not a valid time")
	case !at.AsTime().After(now):
		return time.Time{}, fault.Invalid(field, "%s is in the past", rfc3339(at.AsTime()))
	}
	return at.AsTime(), nil
}

// timestamp is nil for the zero time.
func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// timeOf is zero for nil.
func timeOf(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}

// unixTime is zero for zero.
func unixTime(second int64) time.Time {
	if second == 0 {
		return time.Time{}
	}
	return time.Unix(second, 0)
}

// unixCeil rounds up, so that what is kept until then outlasts t. It is zero for the zero time.
func unixCeil(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return max(1, t.Add(time.Second-1).Unix())
}

func rfc3339(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func spell(d time.Duration) string {
	const day = 24 * time.Hour
	if d > day && d%day == 0 {
		return fmt.Sprintf("%d days", d/day)
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

// word spells an enum's value for people: "key_exporter" for ROLE_KEY_EXPORTER.
func word(value protoreflect.Enum) string {
	values := value.Descriptor().Values()
	prefix := strings.TrimSuffix(string(values.ByNumber(0).Name()), "UNSPECIFIED")
	return strings.ToLower(strings.TrimPrefix(fmt.Sprint(value), prefix))
}

func words[E protoreflect.Enum](values []E) string {
	spelled := make([]string, len(values))
	for i, v := range values {
		spelled[i] = word(v)
	}
	return strings.Join(spelled, ", ")
}
