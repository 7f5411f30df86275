package proxy_test

import (
	"encoding/xml"
	"fmt"
	"html"
	"net"
	"testing"
	"time"
)

// xmppClient speaks just enough XMPP to log in anonymously and ask for slots.
type xmppClient struct {
	t    *testing.T
	conn net.Conn
	in   *xml.Decoder
}

type stanza struct {
	XMLName xml.Name
	Type    string `xml:"type,attr"`
	Inner   string `xml:",innerxml"`
	Put     struct {
		URL string `xml:"url,attr"`
	} `xml:"slot>put"`
	Get struct {
		URL string `xml:"url,attr"`
	} `xml:"slot>get"`
}

func dialXMPP(t *testing.T, addr string) *xmppClient {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	c := &xmppClient{t: t, conn: conn, in: xml.NewDecoder(conn)}
	const open = `<stream:stream to="example.org" version="1.0" xmlns="jabber:client" xmlns:stream="http://etherx.jabber.org/streams">`
	c.exchange(open, "features")
	c.exchange(`<auth xmlns="urn:ietf:params:xml:ns:xmpp-sasl" mechanism="ANONYMOUS"/>`, "success")
	c.exchange(open, "features")
	c.exchange(`<iq type="set" id="1"><bind xmlns="urn:ietf:params:xml:ns:xmpp-bind"/></iq>`, "iq")
	return c
}

func (c *xmppClient) slot(name string, size int, contentType string) (put, get string) {
	reply := c.exchange(fmt.Sprintf(
		`<iq type="get" id="2" to="upload.example.org"><request xmlns="urn:xmpp:http:upload:0" filename="%s" size="%d" content-type="%s"/></iq>`,
		html.EscapeString(name), size, html.EscapeString(contentType)), "iq")
	return reply.Put.URL, reply.Get.URL
}

// exchange sends text and returns the next element, which must have the name want.
func (c *xmppClient) exchange(text, want string) (reply stanza) {
	c.t.Helper()
	_ = c.conn.SetDeadline(time.Now().Add(time.Minute))
	_, err := fmt.Fprint(c.conn, text)
	for err == nil && reply.XMLName.Local == "" {
		var token xml.Token
		token, err = c.in.Token()
		if start, ok := token.(xml.StartElement); ok && start.Name.Local != "stream" {
			err = c.in.DecodeElement(&reply, &start)
		}
	}
	if err != nil || reply.XMLName.Local != want || reply.Type == "error" {
		c.t.Fatalf("%s: got %+v, %v", text, reply, err)
	}
	return reply
}
