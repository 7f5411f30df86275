package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

const maxPageSize = 1000

// allPages makes a listing follow its pages, and return them as one response
// with at most *limit items. Zero means all.
func allPages(m method, itemsPath string, limit *int) method {
	pageSize := findField(m.requestType.Descriptor(), "page_size")
	pageToken := findField(m.requestType.Descriptor(), "page_token")
	nextToken := findField(m.responseType.Descriptor(), "next_page_token")
	items := findField(m.responseType.Descriptor(), itemsPath)
	onePage := m.call
	m.call = func(ctx context.Context, request proto.Message) (proto.Message, error) {
		if *limit < 0 {
			return nil, errors.New("--limit: want a number above zero")
		}
		whole := m.responseType.New()
		list := whole.Mutable(items.last()).List()
		pageSize.put(request, protoreflect.ValueOfInt32(int32(min(cmp.Or(*limit, maxPageSize), maxPageSize))))
		for {
			page, err := onePage(ctx, request)
			if err != nil {
				return nil, err
			}
			pageToken.put(request, nextToken.get(page))
			proto.Merge(whole.Interface(), page)
			whole.Clear(nextToken.last())
			if *limit > 0 && list.Len() >= *limit {
				list.Truncate(*limit)
				return whole.Interface(), nil
			}
			if nextToken.text(page) == "" {
				return whole.Interface(), nil
			}
		}
	}
	return m
}

// lists prints the response's list at itemsPath as a table, from all pages.
// A column is an item's field, or "HEADING=field".
func lists(itemsPath string, columns ...string) option {
	return func(cmd *command) {
		limit := cmd.Flags().Int("limit", 0, "list at most this `number` (default all)")
		cmd.method = allPages(cmd.method, itemsPath, limit)
		items := cmd.responseField(itemsPath)
		var headings []string
		var fields []field
		for _, column := range columns {
			heading, path, ok := strings.Cut(column, "=")
			if !ok {
				heading, path = strings.ToUpper(hyphenate(column)), column
			}
			headings, fields = append(headings, heading), append(fields, findField(items.last().Message(), path))
		}
		cmd.show = func(res proto.Message) error {
			rows := [][]string{headings}
			for i, list := 0, items.get(res).List(); i < list.Len(); i++ {
				var row []string
				for _, f := range fields {
					row = append(row, cmp.Or(f.text(list.Get(i).Message().Interface()), "-"))
				}
				rows = append(rows, row)
			}
			cmd.cli.printTable(rows, strings.ReplaceAll(itemsPath, "_", " "))
			return nil
		}
	}
}

// printTable prints a row of headings and the rows below it, or says that there are none.
func (c *cli) printTable(rows [][]string, plural string) {
	if len(rows) == 1 {
		fmt.Fprintf(c.stderr, "no %s\n", plural)
		return
	}
	printRows(c.stdout, rows)
}

// then prints more after what earlier options print.
func then[Res proto.Message](more func(Res)) option {
	return func(cmd *command) {
		first := cmd.show
		cmd.show = func(res proto.Message) error {
			defer more(res.(Res))
			return first(res)
		}
	}
}

const (
	created = "CREATED=create_time"
	expires = "EXPIRES=expire_time"
	lastUse = "LAST-USE=last_use_time"
)
